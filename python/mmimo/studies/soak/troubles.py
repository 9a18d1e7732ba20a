"""Impairments that last a while, one after another, with calm between them."""

from typing import NamedTuple

import numpy as np

from mmimo.channels.impairments import Impairments

# Of each period, a trouble takes the frames from ONSET to END. The receiver has SETTLING frames
# to cope with its start, and with its end. That is twice its longest wait for a check.
PERIOD, ONSET, END, SETTLING = 2000, 1000, 1600, 300


class Trouble(NamedTuple):
    """``event`` and ``port`` must be reported. Symbols must stay right if it is ``curable``."""

    name: str
    impairments: Impairments
    event: str | None = None
    port: int | None = None
    curable: bool = True


TROUBLES = (
    Trouble("dc", Impairments(dc_db=-10), "dc"),
    Trouble("tone", Impairments(tone_db=0), "interference"),
    Trouble("noisy_port", Impairments(noisy=[1]), "noisy_port", 1),
    Trouble("free_oscillators", Impairments(phase_jitter_deg=180, gain_jitter_db=1)),
    Trouble("skewed_port", Impairments(skewed=[6]), "skewed_port", 6),
    Trouble("interferer", Impairments(interferer_db=0), "interference"),
    Trouble("swapped_port", Impairments(swapped=[3]), "iq_swapped", 3),
    Trouble("absent_user", Impairments(leaves={2: 0}), curable=False),
    Trouble("unplugged_port", Impairments(unplugged=[4]), "silent", 4),
)


def schedule(n_frames: int) -> list[tuple[range, Trouble]]:
    """Each trouble's frames, counted from the run's first. Only those that end in time."""
    starts = range(0, n_frames - PERIOD + 1, PERIOD)
    return [
        (range(start + ONSET, start + END), TROUBLES[number % len(TROUBLES)])
        for number, start in enumerate(starts)
    ]


def excused(n_frames: int) -> np.ndarray:
    """The frames whose symbols may be wrong, (n_frames,)."""
    frames = np.zeros(n_frames, bool)
    for span, trouble in schedule(n_frames):
        frames[span.start : span.start + SETTLING if trouble.curable else span.stop] = True
        frames[span.stop : span.stop + SETTLING] = True
    return frames


def audit(n_frames: int, warnings: list[tuple[int, str, int | None]]) -> dict[str, int]:
    """Holds the receiver's ``warnings``, as (frame, event, port), against the schedule."""
    spans = schedule(n_frames)
    named, due = 0, sum(trouble.event is not None for _, trouble in spans)
    heard = {(frame // PERIOD, event, port) for frame, event, port in warnings}
    for number, (_, trouble) in enumerate(spans):
        named += (number, trouble.event, trouble.port) in heard
    calm = sum(
        frame // PERIOD >= len(spans) or not ONSET <= frame % PERIOD < END + SETTLING
        for frame, _, _ in warnings
    )
    return {"made": len(spans), "named": named, "unnamed": due - named, "false_alarms": calm}

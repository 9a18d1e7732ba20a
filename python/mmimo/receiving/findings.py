"""What can be wrong with a received signal, and when it is worth saying."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

# Each cause's ``status`` event, and its text.
CAUSES = {
    "no_signal": (
        "no_signal",
        "nobody is sending; check that the users run, their frequency, and the frame's timing",
    ),
    "level_high": (
        "level",
        "the signal is far over the plan's gains; lower the gain, scale the samples, or adapt",
    ),
    "level_low": (
        "level",
        "the signal is far under the plan's gains; raise the gain, scale the samples, or adapt",
    ),
    "noise_high": ("noise", "the noise is far over the plan's; raise its noise_var, or adapt"),
    "noise_low": ("noise", "the noise is far under the plan's; lower its noise_var, or adapt"),
    "dc": ("dc", "the samples have a DC offset; tune with an LO offset. The irc detector nulls it"),
    "interference": (
        "interference",
        "another transmitter is heard; try another frequency. The irc detector nulls it",
    ),
    "dead": ("silent", "a port is silent; check its cable and gain"),
    "unplugged": ("silent", "a port holds only noise; check its cable and antenna"),
    "noisy_port": (
        "noisy_port",
        "a port holds far more noise or distortion than the others; check its gain, cable and "
        "clock. The irc detector leaves it out",
    ),
    "skewed_port": (
        "skewed_port",
        "a port's samples are early or late against the others'; start all radios on one time. "
        "The irc detector leaves it out",
    ),
    "iq_swapped": (
        "iq_swapped",
        "a port has I and Q swapped; conjugate its samples. The irc detector leaves it out",
    ),
    "poor_fit": (
        "poor_fit",
        "the data does not fit the channel estimate; check the plan, the frame format, the timing "
        "and the order of I and Q, and use track_phase against frequency offsets",
    ),
    "wrong_constellation": (
        "wrong_constellation",
        "the symbols are of another QAM than the constellation given; correct it, or give none",
    ),
    "model_late": (
        "model_late",
        "the estimator's model was not learned in time and is taken later, so a replay may differ",
    ),
    "look_late": (
        "model_late",
        "a fault was not examined in time and is dealt with later, so a replay may differ",
    ),
    "rank_deficient": (
        "rank_deficient",
        "zero forcing met an estimate without full rank and was regularised; if this outlasts the "
        "first frames, use more pilots or the regularised method",
    ),
}
# A cause is reported when this many checks in a row find it, and again only after it has been
# absent from so many. One check alone may have met a spike or an estimator's first frames.
CHECKS_TO_RAISE = 2
CHECKS_TO_CLEAR = 4


class Finding(NamedTuple):
    """A warning. ``excess_db`` is how far the measured power is over what it should be."""

    cause: str
    port: int | None = None
    user: int | None = None
    excess_db: float | None = None
    frame_index: int | None = None
    n_frames: int | None = None

    @property
    def event(self) -> str:
        return CAUSES[self.cause][0]

    @property
    def text(self) -> str:
        return CAUSES[self.cause][1]

    @property
    def fields(self) -> dict[str, int | float]:
        """Those of a ``status`` message that apply."""
        names = ("port", "user", "excess_db", "frame_index", "count")
        return {
            name: value for name, value in zip(names, self[1:], strict=True) if value is not None
        }

    def __str__(self) -> str:
        details = ", ".join(f"{name} {value}" for name, value in self.fields.items())
        return f"{self.text} ({details})"


class Alarms:
    """Turns what each check finds into one report for as long as it lasts."""

    def __init__(self) -> None:
        self._streaks: Counter[tuple[object, ...]] = Counter()
        self._raised: dict[tuple[object, ...], int] = {}

    @property
    def pending(self) -> bool:
        """Whether the last check found something that is not yet reported."""
        return any(key not in self._raised for key in self._streaks)

    def update(self, findings: Iterable[Finding], frame_index: int) -> list[Finding]:
        """Takes one check's findings, and returns those to report now."""
        found: dict[tuple[object, ...], Finding] = {(f.event, f.port, f.user): f for f in findings}
        self._streaks = Counter({key: self._streaks[key] + 1 for key in found})
        fresh = [k for k, n in self._streaks.items() if n >= CHECKS_TO_RAISE]
        fresh = [key for key in fresh if key not in self._raised]
        absences = {key: 0 if key in found else n + 1 for key, n in self._raised.items()}
        self._raised = {key: n for key, n in absences.items() if n < CHECKS_TO_CLEAR}
        self._raised |= dict.fromkeys(fresh, 0)
        return [found[key]._replace(frame_index=frame_index) for key in fresh]


def runs_of(cause: str, first: int, hit: np.ndarray) -> list[Finding]:
    """One finding for each run of frames that ``hit``, (F,), marks."""
    if not hit.any():
        return []
    runs = np.flatnonzero(np.diff(np.r_[False, hit, False])).reshape(-1, 2).tolist()
    return [Finding(cause, frame_index=first + begin, n_frames=end - begin) for begin, end in runs]


def decibels(ratio: float) -> float:
    return round(10 * math.log10(max(float(ratio), 1e-30)), 1)

"""Measures a recording's antennas and users."""

import dataclasses
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mmimo.core.checks import InputError
from mmimo.core.timeline import Fractions
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.receiving.findings import Finding
from mmimo.recordings.recording import Recording
from mmimo.replay.framing import Frames, Framing
from mmimo.studies.check.antennas import Levels, measure_levels, tails_are_cut
from mmimo.studies.check.stretch import Stretch, frames_that_fit, longest_run, read_stretch
from mmimo.studies.check.users import Link, common_offset, locate_users, measure_link
from mmimo.waveform.arrival import Arrival
from mmimo.waveform.marker import PREAMBLE, SYNC_SAMPLES, noise_threshold

# From this turn over the pilots on, in cycles, a common offset is taken out before measuring.
HARMFUL_TURN = 0.05
MOST_GROUPS = 4
# This fraction of a sample leaks -15 dB of a flat frame's symbol into its neighbours.
OFF_GRID = 0.1
# The offsets at which a missed preamble is sought, in cycles a sample.
PREAMBLE_OFFSETS = np.arange(-16, 17) / (4 * SYNC_SAMPLES)


@dataclass
class User:
    """NaN or None is what could not be measured. Units are those of ``Link``."""

    index: int
    arrival: Arrival | None
    gain: float = np.nan
    snr_db: float = np.nan
    sinr_db: float = np.nan
    frequency: float = np.nan
    spread: float = np.nan


@dataclass
class Survey:
    """All that was measured.

    Attributes:
        stretch: the frames, from where a receiver would cut them.
        skews: (M,), in samples against the median antenna.
        measured_plan: the plan with the measured gains and noise; None if nobody is heard.
        n_groups: the number of delays that the users have, too far apart for one FFT window.
        offset: a frequency offset, in cycles a sample, that had to be taken out first.
        mirrored: whether the users were found only with I and Q swapped.
        no_preamble: whether the timing is by a preamble that was not found as it is.
    """

    stretch: Stretch
    sample_rate: float | None
    full_scale: float
    levels: Levels
    skews: np.ndarray
    users: list[User]
    measured_plan: PilotPlan | None = None
    findings: list[Finding] = field(default_factory=list)
    gains_known: bool = True
    n_groups: int = 0
    offset: float = 0.0
    mirrored: bool = False
    no_preamble: bool = False
    cut_tails: bool = False
    off_grid: bool = False
    n_gaps: int = 0
    n_non_finite: int = 0


def survey(
    framing: Framing, plan: PilotPlan, skip: int, n_frames: int, full_scale: float
) -> Survey:
    recording, frame = framing.recording, framing.frame
    most = frames_that_fit(plan, frame, recording.n_antennas, n_frames)
    found = longest_run(framing, plan, skip, most)
    no_preamble = found is None and framing.mode == "preamble"
    if no_preamble:
        found = longest_run(Framing(recording, frame, "start"), plan, skip, most)
    if found is None:
        raise InputError(
            f"found no whole frame in the recording's {recording.n_samples} samples; "
            f"a frame has {frame.n_samples}"
        )
    stretch = read_stretch(recording, frame, *found)
    finite = np.isfinite(stretch.samples)
    stretch.samples[~finite] = 0
    levels = measure_levels(frame, stretch.frames(), full_scale)
    users = [User(int(k), None) for k in np.flatnonzero(stretch.plan.active)]
    skews = np.full(recording.n_antennas, np.nan)
    result = Survey(stretch, recording.sample_rate, full_scale, levels, skews, users)
    result.n_gaps, result.n_non_finite = _count_gaps(recording), int((~finite).sum())
    result.no_preamble, fractions = no_preamble, _fractions(framing, found[0])
    result.off_grid = frame.fft_size is None and max(map(abs, fractions or [0])) > OFF_GRID
    if no_preamble:
        result.mirrored, result.offset = _seek_preamble(stretch)
    elif users:
        _measure_users(result, stretch.on_grid(fractions))
    return result


def _fractions(framing: Framing, run: Frames) -> Fractions:
    return run.window.fractions_from(run.position + run.window.shift + framing.frame.pilot_start)[0]


def _count_gaps(recording: Recording) -> int:
    return sum(b.tick != a.tick + a.n_samples for a, b in pairwise(recording.segments))


def _seek_preamble(stretch: Stretch) -> tuple[bool, float]:
    """Whether it is there with I and Q swapped, and at what frequency offset; else (False, 0)."""
    samples = stretch.samples[:8, stretch.margin :][:, : stretch.frame.n_samples + SYNC_SAMPLES]
    samples = samples / max(abs(samples).max(), 1e-35)
    shares = [
        [PREAMBLE.search(x, f).max() for f in PREAMBLE_OFFSETS] for x in (samples, samples.conj())
    ]
    mirrored, best = divmod(int(np.argmax(shares)), len(PREAMBLE_OFFSETS))
    if np.max(shares) < noise_threshold(SYNC_SAMPLES, 1, 1e-10):
        return False, 0.0
    return bool(mirrored), float(PREAMBLE_OFFSETS[best])


def _measure_users(result: Survey, stretch: Stretch) -> None:
    stretch, arrivals = _locate(result, stretch)
    frame, by_user = stretch.frame, {arrival.user: arrival for arrival in arrivals}
    groups = _groups(frame, arrivals) or [_Group(0, 0, [])]
    delays = [group.delay for group in groups]
    as_received = result.stretch.within(delays).frames(delays[0])
    levels = result.levels = measure_levels(frame, as_received, result.full_scale)
    if not levels.level.any():
        return
    noise = None if levels.noise is None else float(np.median(levels.noise))
    stretch = stretch.within(delays)
    links = [measure_link(stretch, g.delay, g.advance, noise) for g in groups[:MOST_GROUPS]]
    for user in result.users:
        user.arrival = by_user.get(user.index)
        place = next((i for i, group in enumerate(groups) if user.arrival in group.arrivals), 0)
        if place < len(links):
            _fill(user, links[place], result.offset)
    if not any(map(is_heard, result.users)):
        return
    largest, result.n_groups = links[0], len(groups)
    gains = _gains(stretch.plan, result.users)
    result.measured_plan = dataclasses.replace(largest.plan, gains=gains)
    result.findings, result.gains_known = largest.findings, largest.gains_known
    result.skews[[f.port for f in result.findings if f.event == "iq_swapped"]] = np.nan
    if len(groups) == 1 and arrivals:
        earliest = round(min(arrival.delay for arrival in arrivals))
        result.cut_tails = tails_are_cut(frame, stretch.frames(earliest))


def _locate(result: Survey, stretch: Stretch) -> tuple[Stretch, list[Arrival]]:
    """The arrivals, and the samples without a common offset or a swap that would hide them."""
    frame, offset = stretch.frame, common_offset(stretch)
    if abs(offset) * (frame.uplink_start - frame.pilot_start) > HARMFUL_TURN:
        result.offset, stretch = offset, stretch.turned(offset)
    arrivals, result.skews = locate_users(stretch)
    if arrivals:
        return stretch, arrivals
    mirror = dataclasses.replace(stretch, samples=stretch.samples.conj())
    arrivals, result.skews = locate_users(mirror)
    result.mirrored = bool(arrivals)
    return mirror if arrivals else stretch, arrivals


def is_heard(user: User) -> bool:
    """A weak user may be missed by the search for its arrival, and still be received."""
    return user.arrival is not None or np.nan_to_num(user.sinr_db, nan=user.snr_db) > 0


def _fill(user: User, link: Link, offset: float) -> None:
    k, plan = user.index, link.plan
    user.sinr_db = link.sinr_db[k]
    snr_db = 10 * np.log10(plan.gains[k] * plan.data_powers[k] / plan.noise_var)
    user.snr_db = snr_db if is_heard(user) or np.isnan(user.sinr_db) else np.nan
    if is_heard(user):
        user.gain, user.spread = plan.gains[k], link.spread[k]
        user.frequency = link.frequency[k] + offset


def _gains(plan: PilotPlan, users: list[User]) -> np.ndarray:
    """A user that is off keeps its place among the others, so that it can still be received."""
    measured = np.full(plan.n_users, np.nan)
    measured[[user.index for user in users]] = [user.gain for user in users]
    return np.where(np.isnan(measured), plan.gains * np.nanmedian(measured / plan.gains), measured)


class _Group(NamedTuple):
    """Users that one FFT window serves, at ``advance``, in frames that are cut ``delay`` late."""

    delay: int
    advance: int
    arrivals: list[Arrival]


def _groups(frame: FrameFormat, arrivals: list[Arrival]) -> list[_Group]:
    """The largest first. The users in place stay as they are, and the others are cured."""
    members = [[arrival for arrival in arrivals if not arrival.outside]]
    for arrival in sorted((a for a in arrivals if a.outside), key=lambda a: a.delay):
        if len(members) == 1 or arrival.delay - members[-1][0].delay > frame.cp_len / 2:
            members.append([])
        members[-1].append(arrival)
    groups = []
    for group in filter(None, members):
        delay = min(arrival.advance for arrival in group) if group[0].outside else 0
        first, last = (extreme(a.delay - delay for a in group) for extreme in (min, max))
        # A quarter of the room lies before the first user, and the rest is left to echoes.
        advance = np.clip(round((frame.cp_len - last + first) / 4 - first), 0, frame.cp_len)
        groups.append(_Group(delay, int(advance), group))
    return sorted(groups, key=lambda group: -len(group.arrivals))

"""A recording: the samples that all antennas have, and where they lie in time."""

from bisect import bisect_right
from collections.abc import Iterator
from fractions import Fraction
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.timeline import Fractions, as_fractions, nearest, off_grid, time_of
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.recordings.limits import MAX_TICK
from mmimo.recordings.storage import DiskFile
from mmimo.recordings.track import ERA, Time, Track


class Segment(NamedTuple):
    """Samples without a gap, a retune or a step off the sample grid among them.

    Attributes:
        start: the first one's position in the recording.
        tick: its device time, in samples. Across a gap it rises by more than ``start`` does.
        retuned: whether a radio was retuned, or its clock set back, since the segment before.
    """

    start: int
    n_samples: int
    tick: int
    sample_rate: float | None
    retuned: bool


class Recording:
    """Made by ``open_recording``. It holds no samples and no open files.

    Attributes:
        n_antennas, n_samples: the shape. Samples that some antenna lacks are left out.
        segments: the parts between gaps and retunes, in order.
        sample_rate: in Hz, at the start.
        plan, frame, timing: as stored, or None. ``plan`` is the one at the start.
        plan_changes: the stored plan messages, as (heard_at, start_frame, plan_id, text).
        datatype: SigMF's name of what is stored, or None if the files differ in it.
        warnings: what is wrong with the files.
    """

    def __init__(self, tracks: list[Track], files: list[DiskFile], warnings: list[str]) -> None:
        self._tracks, self.files, self.warnings = tracks, files, warnings
        self.n_antennas = sum(track.n_channels for track in tracks)
        self.station, self.plan_changes = tracks[0].station, tracks[0].plan_changes
        self.plan: PilotPlan | None = self.station.plan
        self.frame: FrameFormat | None = self.station.frame
        self.timing: str | None = self.station.timing
        self.complete = all(track.complete for track in tracks)
        datatypes = {track.datatype.name for track in tracks}
        self.datatype: str | None = datatypes.pop() if len(datatypes) == 1 else None
        rates = {track.captures[0].sample_rate for track in tracks if track.captures} - {None}
        if len(rates) > 1:
            raise InputError(f"the files have different sample rates: {checks.shown(rates)}")
        self.sample_rate: float | None = rates.pop() if rates else None
        self._origin = self._dated_origin()
        self.segments: list[Segment] = []
        self._pieces: list[tuple[int, int, int]] = []  # (start, place, length), each in one capture
        self.n_samples = 0
        for place, length, retuned in _common_pieces(tracks):
            self._add(place, length, retuned)
        if left_out := max(track.n_samples for track in tracks) - self.n_samples:
            warnings.append(f"up to {left_out} samples of a file are left out: others lack them")

    def read(self, start: int = 0, count: int | None = None) -> np.ndarray:
        """(n_antennas, count) complex64, from position ``start``. It joins segments."""
        start = checks.integer("start", start, 0, self.n_samples)
        left = self.n_samples - start
        end = start + (left if count is None else checks.integer("count", count, 0, left))
        parts = []
        while start < end:
            place, length = self._locate(start)
            length = min(length, end - start)
            columns = [track.read(place, length).T for track in self._tracks]
            parts.append(columns[0] if len(columns) == 1 else np.concatenate(columns))
            start += length
        if len(parts) == 1:
            return parts[0]
        return np.concatenate([np.empty((self.n_antennas, 0), np.complex64), *parts], axis=1)

    def time(self, segment: Segment) -> Time | None:
        """Its ``rx_time``: (whole seconds, fraction). None without a sample rate."""
        place = self._locate(segment.start)[0]
        capture = self._tracks[0].capture_at(place)
        if capture.time is not None and capture.place == place:
            return capture.time
        if segment.sample_rate is None:
            return None
        return time_of(place % ERA + self._origin, segment.sample_rate)

    def frequencies(self, segment: Segment) -> list[float | None]:
        """Each antenna's centre frequency in Hz, or None."""
        place, found = self._locate(segment.start)[0], []
        for track in self._tracks:
            stored = track.capture_at(place).frequencies
            found += list(stored) * (track.n_channels // len(stored))
        return found

    def fractions(self, segment: Segment) -> Fractions:
        """By what fraction of a sample each antenna samples after the grid. None if all are 0."""
        return self._fractions_at(self._locate(segment.start)[0])

    def _fractions_at(self, place: int) -> Fractions:
        dated, found = off_grid(self._origin, nearest(self._origin)), []
        for track in self._tracks:
            stored = track.capture_at(place).fractions
            found += [fraction + dated for fraction in stored] * (track.n_channels // len(stored))
        return as_fractions(found)

    def __repr__(self) -> str:
        return f"Recording({self.n_antennas} antennas, {self.n_samples} samples)"

    def _locate(self, position: int) -> tuple[int, int]:
        """The place of a sample, and how many follow in the same piece."""
        index = bisect_right(self._pieces, position, key=itemgetter(0)) - 1
        start, place, length = self._pieces[index]
        return place + position - start, start + length - position

    def _dated_origin(self) -> Fraction:
        """The device time of tick 0, in samples, for files that have only a date."""
        dates = [track.date for track in self._tracks if track.date is not None]
        if not dates or self.sample_rate is None or any(track.timed for track in self._tracks):
            return Fraction(0)
        rate = Fraction(self.sample_rate)
        if (max(dates) - min(dates)) * rate >= Fraction(1, 2):
            self.warnings.append(
                "the files differ in core:datetime, but are taken to start together; "
                "only core:global_index aligns them"
            )
        last = max(c.tick + c.length for track in self._tracks for c in track.captures)
        return dates[0] * rate if 0 <= dates[0] * rate < MAX_TICK - last else Fraction(0)

    def _add(self, place: int, length: int, retuned: bool) -> None:
        rate = self._tracks[0].capture_at(place).sample_rate or self.sample_rate
        follows = bool(self._pieces) and sum(self._pieces[-1][1:]) == place
        follows = follows and self._fractions_at(place) == self._fractions_at(place - 1)
        if follows and not retuned and not self._tuning_is_new(place):
            last = self.segments[-1]
            self.segments[-1] = last._replace(n_samples=last.n_samples + length)
        else:
            tick = place % ERA + (nearest(self._origin) if self._origin else 0)
            retuned &= bool(self.segments)
            self.segments.append(Segment(self.n_samples, length, tick, rate, retuned))
        self._pieces.append((self.n_samples, place, length))
        self.n_samples += length

    def _tuning_is_new(self, place: int) -> bool:
        """A frequency that is first stated on the way is no retune, but starts a segment."""
        track = self._tracks[0]
        return track.capture_at(place).frequencies != track.capture_at(place - 1).frequencies


def _common_pieces(tracks: list[Track]) -> Iterator[tuple[int, int, bool]]:
    """(place, length, retuned) of each stretch that lies within one capture of every track."""
    edges = sorted(
        edge
        for track in tracks
        for capture in track.captures
        for edge in (
            (capture.place, 1, capture.retuned),
            (capture.place + capture.length, -1, False),
        )
    )
    n_present, since, retuned = 0, 0, False
    for place, here in groupby(edges, key=itemgetter(0)):
        if n_present == len(tracks):
            yield since, place - since, retuned
            retuned = False
        for _, step, retune in here:
            n_present += step
            retuned |= retune
        since = place

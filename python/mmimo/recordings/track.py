"""One file of samples, with one channel or several interleaved, and its captures."""

from bisect import bisect_right
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from mmimo.core.checks import InputError
from mmimo.recordings.datatypes import Datatype
from mmimo.recordings.limits import MAX_TICK
from mmimo.recordings.station import PlanChange, Station
from mmimo.recordings.storage import Region

# A place is a tick, plus one ERA for each time that the clock ran backwards. So places only rise.
ERA = 1 << 64

Time = tuple[int, float]


@dataclass(slots=True)
class Capture:
    """Samples without a gap, from ``start`` in the file. ``tick`` is the first one's device time.

    ``frequencies`` and ``fractions`` have one entry for all channels, or one for each.
    """

    start: int
    tick: int
    header_bytes: int = 0
    time: Time | None = None
    sample_rate: float | None = None
    frequencies: tuple[float | None, ...] = (None,)
    retuned: bool = False
    fractions: tuple[float, ...] = (0.0,)
    # Set by the track.
    place: int = 0
    length: int = 0
    first_byte: int = 0


@dataclass
class Track:
    """``date`` is the Unix time of tick 0, if the ticks are only a count from the file's start."""

    data: Region
    datatype: Datatype
    n_channels: int
    captures: list[Capture]
    timed: bool = False
    date: Fraction | None = None
    station: Station = field(default_factory=Station)
    plan_changes: list[PlanChange] = field(default_factory=list)
    # Whether the file is known to end where its writer stopped.
    complete: bool = False

    @property
    def row_bytes(self) -> int:
        return self.n_channels * self.datatype.sample_bytes

    @property
    def n_samples(self) -> int:
        return sum(capture.length for capture in self.captures)

    def lay_out(self, trailing_bytes: int = 0) -> bool:
        """Finds each capture's bytes, and drops those without any. False if bytes are missing."""
        size, byte = self.data.size - trailing_bytes, self.captures[0].start * self.row_bytes
        kept: list[Capture] = []
        ends = [capture.start for capture in self.captures[1:]]
        retuned = False
        for capture, end in zip(self.captures, [*ends, None], strict=True):
            capture.first_byte = byte + capture.header_bytes
            present = max(size - capture.first_byte, 0) // self.row_bytes
            stated = present if end is None else end - capture.start
            capture.length = min(stated, present)
            byte = capture.first_byte + stated * self.row_bytes
            retuned |= capture.retuned
            if capture.length:
                capture.retuned, retuned = retuned, False
                _place_after(kept[-1] if kept else None, capture)
                kept.append(capture)
        self.captures = kept
        self._places = [capture.place for capture in kept]
        return byte == size

    def capture_at(self, place: int) -> Capture:
        return self.captures[bisect_right(self._places, place) - 1]

    def read(self, place: int, count: int) -> np.ndarray:
        """(count, n_channels) complex64, from within one capture."""
        capture = self.capture_at(place)
        first = capture.first_byte + (place - capture.place) * self.row_bytes
        stored = self.data.read(first, count * self.row_bytes)
        return self.datatype.decode(stored).reshape(count, self.n_channels)


def _place_after(before: Capture | None, capture: Capture) -> None:
    if capture.tick + capture.length > MAX_TICK:
        raise InputError(f"a capture's samples have indices past the limit of {MAX_TICK}")
    capture.place = capture.tick
    if before is not None:
        backwards = capture.tick < before.tick + before.length
        capture.place += (before.place // ERA + backwards) * ERA
        capture.retuned |= backwards or capture.sample_rate != before.sample_rate
        if capture.frequencies != before.frequencies:
            capture.retuned |= None not in (*before.frequencies, *capture.frequencies)

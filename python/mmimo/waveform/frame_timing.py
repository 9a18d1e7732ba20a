"""Where frames start in a stream of samples."""

from typing import NamedTuple, Protocol

import numpy as np

from mmimo.core.timeline import Fractions
from mmimo.frame import FrameFormat


class Window(Protocol):
    """The ticks from ``lo`` up to ``hi``, which every port has without a gap."""

    lo: int
    hi: int

    def read(self, starts: np.ndarray, out: np.ndarray) -> np.ndarray: ...

    def fractions_from(self, tick: int) -> tuple[Fractions, int]:
        """The ports' fractions at ``tick``, and a later tick up to which they hold.

        Ask for rising ticks only.
        """


class Found(NamedTuple):
    """``n_frames`` consecutive frames. The first has index ``first`` and begins at ``start``."""

    first: int
    start: int
    n_frames: int


class Timing(Protocol):
    def locate(self, window: Window, most: int) -> Found | None:
        """The next frames whose pilots lie in the window. Each frame is returned once."""

    def span(self) -> tuple[int, int]:
        """The ticks that the next ``locate`` needs."""

    def restart(self) -> None:
        """Time ran backwards."""


class GridTiming:
    """Frame f starts at tick f * n_samples. It waits for ``overhang`` samples after the pilots."""

    def __init__(self, frame: FrameFormat) -> None:
        self._period, self._begin, self._end = (
            frame.n_samples,
            frame.pilot_start,
            frame.uplink_start,
        )
        self._next = self.overhang = 0

    def locate(self, window: Window, most: int) -> Found | None:
        first = max(self._next, -((self._begin - window.lo) // self._period))
        count = max(
            min((window.hi - self._end - self.overhang) // self._period + 1 - first, most), 0
        )
        self._next = first + count
        return Found(first, first * self._period, count) if count else None

    def span(self) -> tuple[int, int]:
        start = self._next * self._period
        return start + self._begin, start + self._end + self.overhang

    def give_back(self, count: int) -> None:
        """The last frames are found again."""
        self._next -= count

    def restart(self) -> None:
        self._next = 0


def retuned_frames(frame: FrameFormat, found: Found, retunes: list[int]) -> list[int]:
    """The indices of the found frames that start a new channel.

    A retune marks the frame whose pilots it cuts, and the first whose pilots all come after it.
    The ticks that can mark no later frame are removed from ``retunes``.
    """
    if not retunes or not found.n_frames:
        return []
    starts = found.start + frame.n_samples * np.arange(found.n_frames)
    after = np.searchsorted(starts + frame.pilot_start, retunes)
    cut = np.searchsorted(starts + frame.uplink_start, retunes, side="right")
    retunes[:] = {tick for tick in retunes if tick > starts[-1] + frame.pilot_start}
    return [found.first + int(f) for f in np.union1d(after, cut) if f < found.n_frames]

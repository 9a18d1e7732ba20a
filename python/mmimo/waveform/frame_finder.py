"""Where each frame starts, and how it is demodulated. Live receivers and the replay share this."""

from collections.abc import Callable

from mmimo.frame import FrameFormat
from mmimo.waveform.fft_window import Placed, WindowPlacer
from mmimo.waveform.frame_timing import GridTiming, Timing, Window
from mmimo.waveform.marker import PREAMBLE
from mmimo.waveform.marker_lock import MarkerLock


class FrameFinder:
    """It reads few samples: the preambles, and the pilots of every few frames.

    Args:
        timing: as ``frame_gatherer``'s.
        notify: called with whether the preamble is locked, when that changes.
    """

    def __init__(
        self,
        frame: FrameFormat,
        n_ports: int,
        timing: str,
        notify: Callable[[bool], None] = lambda locked: None,
    ) -> None:
        self.timing: Timing = GridTiming(frame)
        if timing == "preamble":
            self.timing = MarkerLock(PREAMBLE, frame, n_ports, frame.uplink_start, notify)
        self._placer = WindowPlacer(frame, n_ports, may_be_late=timing != "preamble")

    def locate(self, window: Window, most: int) -> list[Placed]:
        """Up to ``most`` consecutive frames whose pilots lie in the window, each returned once."""
        found = self.timing.locate(window, most)
        if found is None:
            return []
        runs = self._placer.place(found, window)
        if isinstance(self.timing, GridTiming):
            self.timing.overhang = self._placer.overhang
            self.timing.give_back(found.n_frames - sum(run.found.n_frames for run in runs))
        return runs

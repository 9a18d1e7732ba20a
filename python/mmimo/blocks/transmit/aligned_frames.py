"""A user's received frames, put on the station's time and frequency."""

from typing import Any

import numpy as np
import pmt

from mmimo.blocks.streams.frames import FRAME_INDEX
from mmimo.blocks.streams.port_clocks import PortClocks
from mmimo.blocks.streams.sample_writer import SampleWriter
from mmimo.frame import FrameFormat
from mmimo.waveform.beacon_tracker import BeaconTracker
from mmimo.waveform.resample import HALF_WIDTH, phasors, resample


class AlignedFrames:
    """Writes whole frames to one output, each once its beacon has passed and its end is in."""

    def __init__(self, gateway: Any, port: int, frame: FrameFormat) -> None:
        self.writer = SampleWriter(gateway, 1, first_port=port)
        self._period = frame.n_samples
        self._length = frame.n_samples + frame.n_samples // 1000 + 2 * HALF_WIDTH + 2
        self._next = 0
        self._expected: int | None = None

    def restart(self, first: int) -> None:
        self._next = first

    def span(self, tracker: BeaconTracker) -> tuple[int, int, bool]:
        """The ticks of the next frame, and whether its beacon has passed."""
        begin = int(tracker.predict(self._next, 1, 0)[0][0]) - HALF_WIDTH
        return begin, begin + self._length, self._next < tracker.next

    def write(self, tracker: BeaconTracker, clocks: PortClocks) -> None:
        while (missed := -((self.span(tracker)[0] - clocks.lo) // self._period)) > 0:
            self._next += missed
        first = self._next
        ticks, fractions, phases = tracker.predict(first, max(tracker.next - first, 0), 0)
        count = int(np.searchsorted(ticks, clocks.hi + HALF_WIDTH - self._length, side="right"))
        if not count:
            return
        samples = np.empty((count, 1, self._length), np.complex64)
        clocks.read(ticks[:count] - HALF_WIDTH, samples)
        # The carrier goes first, or the filter would see the band off centre.
        starts, step = HALF_WIDTH + fractions[:count], tracker.turn / tracker.stretch
        with np.errstate(invalid="ignore", over="ignore"):
            turned = samples[:, 0] * phasors(starts * step - phases[:count], -step, self._length)
            frames = resample(turned, starts, tracker.stretch, self._period)
        if first != self._expected:
            self.writer.tag(FRAME_INDEX, pmt.from_uint64(first))
        self.writer.queue(frames[:, None])
        self._next = self._expected = first + count

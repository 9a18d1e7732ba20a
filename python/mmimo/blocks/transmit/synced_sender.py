"""Puts a user's uplink frames on the station's time and frequency."""

import numpy as np

from mmimo.blocks.base.block import Block
from mmimo.blocks.transmit.burst_writer import BurstWriter
from mmimo.frame import FrameFormat
from mmimo.waveform.beacon_tracker import BeaconTracker
from mmimo.waveform.resample import HALF_WIDTH, phasors, resample

MIN_TAIL = 2


class SyncedSender(BurstWriter):
    """A burst starts on a whole tick, and a filter delays it by the fraction that is left."""

    def __init__(
        self,
        block: Block,
        frame: FrameFormat,
        rate: float,
        burst: bool,
        advance: float,
        full_scale: float | None,
        pad_bursts: bool,
    ) -> None:
        # The filter's tails reach into the guards.
        self._tail = max(min(frame.guard * frame.symbol_samples // 2, HALF_WIDTH), MIN_TAIL)
        self._burst_length = frame.uplink_end + 2 * self._tail
        self._beacon_advance = advance
        span = (0, self._burst_length)
        super().__init__(
            block,
            frame,
            span,
            burst=burst,
            sample_rate=rate,
            full_scale=full_scale,
            pad_bursts=pad_bursts,
            guard_used=self._tail,
        )

    def begin(self) -> None:
        super().begin()
        self.forget_time()

    @property
    def _offset(self) -> float:
        """From the frame's start as the beacon shows it. The writer's advance is the correction."""
        return -self._beacon_advance - self._advance

    def forget_time(self) -> None:
        self._free_from = 0

    def still_free(self, tracker: BeaconTracker, frames: range) -> range:
        """Leaves out frames that a step back in time has put before the last burst's end."""
        ticks = tracker.predict(frames.start, len(frames), self._offset)[0] - self._tail
        return frames[int(np.searchsorted(ticks, self._free_from)) :]

    def send(self, tracker: BeaconTracker, first: int, frames: np.ndarray) -> None:
        """``frames`` is (F, uplink_end)."""
        ticks, fractions, phases = tracker.predict(first, len(frames), self._offset)
        step = 1 / tracker.stretch
        starts, turn = -(self._tail + fractions) * step, tracker.turn * step
        with np.errstate(invalid="ignore", over="ignore"):
            bursts = resample(frames, starts, step, self._burst_length)
            bursts *= phasors(phases + starts * tracker.turn, turn, self._burst_length)
        begins = (ticks - self._tail).tolist()
        if self.burst:
            padded = self.blank(len(bursts))
            padded[:, 0, : self._burst_length] = bursts
            self.queue_bursts(first, begins, padded)
            self._free_from = begins[-1] + self.length
            return
        for begin, samples in zip(begins, self.limit(first, bursts[:, None]), strict=True):
            self.idle_until(begin)
            self.queue_samples(samples)
            self._free_from += self._burst_length

    def idle_until(self, tick: int) -> None:
        """Fills a continuous output with silence."""
        if not self.burst and tick > self._free_from:
            self.queue_samples(np.zeros((1, tick - self._free_from), np.complex64))
            self._free_from = tick

"""Which frames a transmitter makes next, when no received stream tells it."""

import math
import time
from collections.abc import Callable

from mmimo.blocks.base.block import Block
from mmimo.blocks.base.buffers import SAMPLES, Work
from mmimo.blocks.transmit.burst_writer import BurstWriter
from mmimo.core import checks
from mmimo.core.checks import InputError, shown
from mmimo.core.limits import MAX_FRAME_INDEX
from mmimo.frame import FrameFormat

MAX_SECONDS = 1e11
MAX_LEAD_SECONDS = 10.0
MAX_NAP_SECONDS = 0.02
DEFAULT_BUFFER_SAMPLES = 8192  # GNU Radio's


class FrameSchedule:
    """Counts frames, and keeps bursts from running far ahead of the air.

    A radio can queue seconds of short bursts, and a new plan would wait behind them all. Only
    ``clock`` bounds that queue. Without it, just the block's own buffer is held to ``lead``.

    Attributes:
        next: the index of the next frame.
        n_left: how many are still to be made.
    """

    def __init__(
        self,
        block: Block,
        frame: FrameFormat,
        writer: BurstWriter,
        *,
        n_frames: int,
        first_frame: int,
        start_time: float | None,
        clock: Callable[[], float] | None,
        lead: float,
    ) -> None:
        self._block, self._writer, self._clock = block, writer, clock
        self._n_frames = checks.integer("n_frames", n_frames, 0, MAX_FRAME_INDEX) or MAX_FRAME_INDEX
        self._first = checks.integer("first_frame", first_frame, 0, MAX_FRAME_INDEX)
        self._lead = checks.number("lead", lead, 1e-6, MAX_LEAD_SECONDS)
        if clock is not None and not callable(clock):
            raise InputError(f"clock is {shown(clock)}; it must be a function that gives seconds")
        if not writer.burst and (start_time is not None or clock is not None):
            raise InputError("start_time and clock time bursts; they need burst=True")
        if writer.burst:
            start = checks.number("start_time", start_time or 0.0, 0, MAX_SECONDS)
            self._first = max(self._first, writer.frame_at(start))
            n_bursts = max(math.ceil(self._lead * writer.rate / frame.n_samples), 2)
            if (n_samples := n_bursts * writer.length) < DEFAULT_BUFFER_SAMPLES:
                block.gateway.set_max_output_buffer(0, SAMPLES.buffer_items(n_samples))
            block.gateway.set_blkd_input_timer_value(1 if clock else 250)

    def begin(self) -> None:
        self.next = self._first
        self.n_left = self._n_frames
        self._started = False

    @property
    def done(self) -> bool:
        return not (self.n_left or self._writer.pending)

    def due(self, work: Work, most: int = MAX_FRAME_INDEX) -> int:
        """How many frames to make now, from ``next`` on, which this may move."""
        count = min(self._writer.frames_wanted(work), self.n_left, most)
        if self._clock is None or not count:
            return count
        now = checks.number("the clock's time", self._clock(), 0, MAX_SECONDS)
        horizon = self._writer.frame_at(now + self._lead)
        if not self._started:
            self.next, self._started = max(self.next, horizon), True
        elif self.next < self._writer.frame_at(now):
            text = "fell behind the radio's clock and skipped frames"
            where = {"frame_index": self.next, "count": horizon - self.next}
            self._block.report("skipped_frames", "warning", text, **where)
            self.next = horizon
        if self.next > horizon and not self._writer.pending:
            time.sleep(min(self._lead / 8, MAX_NAP_SECONDS))
        return max(min(count, horizon + 1 - self.next), 0)

    def made(self, count: int) -> None:
        self.next += count
        self.n_left -= count

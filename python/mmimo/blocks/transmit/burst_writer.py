"""The output side of every transmitter: continuous frames, or timed bursts for gr-uhd's sink."""

import math
from bisect import bisect_left
from fractions import Fraction

import numpy as np
import pmt

from mmimo.blocks.base.block import Block
from mmimo.blocks.base.buffers import Port, Work
from mmimo.blocks.base.sample_formats import holds_integers
from mmimo.blocks.streams.frames import FRAME_INDEX
from mmimo.blocks.streams.port_clocks import time_tag
from mmimo.blocks.streams.sample_writer import SampleWriter
from mmimo.blocks.transmit.radio_errors import count_radio_errors
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.kernel import native
from mmimo.frame import FrameFormat
from mmimo.waveform.excerpts import REACH

PACKET_LEN, TX_TIME = pmt.intern("packet_len"), pmt.intern("tx_time")
# An X3xx or N3xx clears its interpolation filters at a burst's end (duc.v in UHD), and what they
# still hold never leaves: an estimated 20 samples. This is three times that.
PAD_SAMPLES = 64


def most_advance(frame: FrameFormat) -> int:
    """Up to a frame; or, as frames can be shorter than a radio's filters, what is measured."""
    return max(frame.n_samples - 1, 2 * REACH)


def output_full_scale(full_scale: float | None, port: Port) -> float | None:
    """A sender's ``full_scale``, checked. Integers cannot go beyond 1, which is their default."""
    level = None if full_scale is None else checks.level("full_scale", full_scale)
    if not holds_integers(port):
        return level
    if level is not None and level > 1:
        raise InputError(f"full_scale is {level:g}; with sample_format 'sc16' it can be at most 1")
    return level or 1.0


class BurstWriter:
    """Serves the first ``n_ports`` outputs of a block, and gives it an ``async_msgs`` input.

    Make it in the block's constructor, after ``Block.__init__``, and call ``begin`` in the
    block's. In each work call, ``queue`` up to ``frames_wanted`` frames and then ``flush``. While
    ``pending`` is not 0, the block needs no input to make progress, and must not finish.

    Continuous frames have ``frame_index`` on every port's first sample and after each jump.
    A burst has ``packet_len``, ``tx_time`` and ``frame_index`` on port 0; frame f starts at device
    time f * n_samples / sample_rate. ``status`` gets "late_burst", "underflow", "sequence_error"
    and "clipped".

    Args:
        span: (begin, end), the samples of a frame that are this sender's.
        burst: write only the span, as timed bursts. It needs ``sample_rate``, in Hz.
        timing_advance: whole samples by which everything leaves early; negative is late.
            A continuous stream loses that many samples at its start, or gains zeros.
        full_scale: real and imaginary parts beyond it are limited to it and reported.
        pad_bursts: end each burst with zeros that reach into the guard, ``PAD_SAMPLES`` at most.
        guard_used: the samples of the guard that the span already takes.

    Attributes:
        origin, length: what is written of each frame starts at this sample, and is so long.
    """

    def __init__(
        self,
        block: Block,
        frame: FrameFormat,
        span: tuple[int, int],
        n_ports: int = 1,
        *,
        burst: bool = False,
        sample_rate: float | None = None,
        timing_advance: int = 0,
        full_scale: float | None = None,
        pad_bursts: bool = False,
        guard_used: int = 0,
    ) -> None:
        self._block, self._period, self._span = block, frame.n_samples, span
        self._n_ports = n_ports
        self.burst = checks.flag("burst", burst)
        if self.burst and sample_rate is None:
            raise InputError("burst is True, but there is no sample_rate to time the bursts by")
        self.rate = 0.0 if sample_rate is None else checks.level("sample_rate", sample_rate)
        self._most_advance = most = most_advance(frame)
        self._own_advance = checks.integer("timing_advance", timing_advance, -most, most)
        self._port = block.output_wiring.ports[0]
        self._full_scale = output_full_scale(full_scale, self._port)
        self._padding = 0
        if checks.flag("pad_bursts", pad_bursts):
            if not frame.guard:
                raise InputError("pad_bursts is True, but the frame has no guard to pad into")
            room = max(frame.guard * frame.symbol_samples - guard_used, 0)
            self._padding = min(room, PAD_SAMPLES) if self.burst else 0
        burst_length = span[1] - span[0] + self._padding
        self.origin, self.length = (span[0], burst_length) if self.burst else (0, frame.n_samples)
        count_radio_errors(block)
        self.begin()

    def begin(self) -> None:
        integers = holds_integers(self._port)
        self._samples = SampleWriter(self._block.gateway, self._n_ports, integers=integers)
        self._expected: int | None = None
        self._advance = self._surplus = self._own_advance  # a stream has yet to lose the surplus
        self._last_end: int | None = None

    def correct_timing(self, correction: int) -> None:
        """From the next frame on, the advance is the constructor's plus ``correction``."""
        most = self._most_advance
        advance = min(max(self._own_advance + correction, -most), most)
        self._surplus += advance - self._advance
        self._advance = advance

    @property
    def pending(self) -> int:
        """Samples that are queued and not yet written."""
        return self._samples.pending

    def frames_wanted(self, work: Work) -> int:
        return self._samples.frames_wanted(work, self.length)

    def frame_at(self, seconds: float) -> int:
        """The first frame whose burst leaves at or after this device time."""
        tick = round(Fraction(seconds) * Fraction(self.rate))
        return max(math.ceil(Fraction(tick + self._advance - self._span[0], self._period)), 0)

    def blank(self, count: int) -> np.ndarray:
        """Frames for ``queue``. They are silent outside the span, which is still to be filled."""
        frames = np.empty((count, self._n_ports, self.length), np.complex64)
        begin, end = (edge - self.origin for edge in self._span)
        frames[..., :begin] = frames[..., end:] = 0
        return frames

    def queue(self, first: int, frames: np.ndarray) -> None:
        """``frames`` is (F, n_ports, length) complex64 from index ``first`` on. It is kept."""
        if not len(frames):
            return
        if not self.burst:
            self._queue_whole(first, self.limit(first, frames))
            return
        begin = self._span[0]
        ticks = [(first + f) * self._period + begin - self._advance for f in range(len(frames))]
        if self._surplus > 0 and self._last_end is not None:
            # A larger advance must not put a burst before the end of the last.
            overlapping = bisect_left(ticks, self._last_end)
            first, ticks, frames = first + overlapping, ticks[overlapping:], frames[overlapping:]
        if ticks:
            self.queue_bursts(first, ticks, frames)
            self._surplus, self._last_end = 0, ticks[-1] + self.length

    def queue_bursts(self, first: int, ticks: list[int], bursts: np.ndarray) -> None:
        """``bursts`` is (F, n_ports, length), and each leaves at its own tick."""
        if early := sum(tick < 0 for tick in ticks):
            text = "a burst would leave before device time zero and was not sent"
            self._block.report("late_burst", "warning", text, frame_index=first, count=early)
        length = self.length
        packet_len = pmt.from_long(length)
        for position, tick in enumerate(ticks[early:]):
            for key, value in (
                (PACKET_LEN, packet_len),
                (TX_TIME, time_tag(tick, self.rate)),
                (FRAME_INDEX, pmt.from_uint64(first + early + position)),
            ):
                self._samples.tag(key, value, position * length, all_ports=False)
        if early < len(ticks):
            self._samples.queue(self.limit(first + early, bursts[early:]))

    def queue_samples(self, samples: np.ndarray) -> None:
        """Appends (n_ports, length) samples as they are, with no tag."""
        self._samples.queue(samples[None])

    def flush(self, work: Work) -> None:
        self._samples.flush(work)

    def limit(self, first: int, frames: np.ndarray) -> np.ndarray:
        """``frames``, (F, n_ports, any), held within full scale. They may be overwritten."""
        frames = np.ascontiguousarray(frames)
        if self._full_scale is None:
            return frames
        over = native.limit_samples(frames, self._full_scale) > self._full_scale * (1 + 1e-6)
        if over.any():
            position, port = np.argwhere(over)[0].tolist()
            where = {"frame_index": first + position, "port": port}
            text = "samples exceed full scale and were limited to it"
            self._block.report("clipped", "warning", text, count=int(over.any(1).sum()), **where)
        return frames

    def _queue_whole(self, first: int, frames: np.ndarray) -> None:
        if self._surplus < 0:
            self.queue_samples(np.zeros((self._n_ports, -self._surplus), np.complex64))
            self._surplus, self._expected = 0, None
        while self._surplus and len(frames):
            if self._surplus < self._period:
                self.queue_samples(frames[0, :, self._surplus :].copy())
            self._surplus = max(self._surplus - self._period, 0)
            first, frames = first + 1, frames[1:]
            self._expected = None  # the tag waits for the first whole frame
        if len(frames):
            if first != self._expected:
                self._samples.tag(FRAME_INDEX, pmt.from_uint64(first))
            self._samples.queue(frames)
            self._expected = first + len(frames)

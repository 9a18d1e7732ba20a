"""M sample streams in, one item for each frame out."""

import numpy as np
import pmt

from mmimo.blocks.base.block import Block
from mmimo.blocks.base.buffers import Work, frames_per_buffer, samples_per_buffer
from mmimo.blocks.base.wires import OneWire, antenna_ports
from mmimo.blocks.receive.port_health import PortHealth
from mmimo.blocks.streams.frame_ports import gathered_ports
from mmimo.blocks.streams.frames import RETUNE, FrameTagger
from mmimo.blocks.streams.port_clocks import PortClocks
from mmimo.blocks.streams.timing_watch import TimingWatch
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.setting import check_antennas
from mmimo.waveform.fft_window import Placed
from mmimo.waveform.frame_finder import FrameFinder
from mmimo.waveform.frame_timing import Found, retuned_frames
from mmimo.waveform.noise import noise_power, quiet_span, silent_span

TIME_TAGS = {"start": "ignored", "clock": "required", "preamble": "optional"}


class frame_gatherer(Block):
    """Cuts the antennas' streams into frames. Y leaves as soon as its pilots are in.

    Outputs: Y (M, N); optionally the uplink data (M, T), if the frame has any; optionally the
    measured noise variance, one float, and the samples that it is from, (M, L), if the frame has
    a guard or OFDM. With OFDM the FFT window follows the measured delays, and each port's fraction
    of a sample is removed. Neither changes the channel that is seen.

    Args:
        timing: "start": the first sample starts frame 0. "clock": frame f starts at device time
            f * n_samples / rate, by each port's own ``rx_time``. "preamble": found by correlation.
        full_scale: frames that reach it are reported as clipped, and passed on.
        sample_rate: in Hz, for streams that have ``rx_time`` but no ``rx_rate``.
        plan: with it, and its changes on the input ``plan``, each user's arrival is measured.
    """

    patience_seconds = 1.0

    def __init__(
        self,
        frame: FrameFormat,
        n_antennas: int,
        timing: str = "start",
        *,
        full_scale: float | None = None,
        sample_rate: float | None = None,
        plan: PilotPlan | None = None,
        one_wire: OneWire = False,
    ) -> None:
        n_antennas = check_antennas(n_antennas, frame)
        if checks.choice("timing", timing, TIME_TAGS) == "preamble" and not frame.preamble:
            raise InputError("timing is 'preamble', but the frame has none; set preamble=True")
        outputs = gathered_ports(frame, n_antennas)
        super().__init__(antenna_ports(n_antennas, one_wire), outputs, min_outputs=1)
        self._frame, self._n_antennas, self._mode = frame, n_antennas, timing
        self._full_scale = None if full_scale is None else checks.level("full_scale", full_scale)
        self._rate = None if sample_rate is None else checks.level("sample_rate", sample_rate)
        self._watch = TimingWatch(self, frame, n_antennas, timing, plan)
        self.reserve_input(max(samples_per_buffer(n_antennas) // 2, 2 * frame.n_samples))
        self.reserve_output(frames_per_buffer(outputs[:1]), ports=[0])
        self.reserve_output(frames_per_buffer(outputs), ports=range(1, len(outputs)))

    @property
    def arrivals(self) -> dict[int, float]:
        """The latest delay of each user that is heard, in samples."""
        return self._watch.arrivals

    def begin(self) -> None:
        frame, n_outputs = self._frame, self.connected_outputs()
        self._clocks = PortClocks(self, self._n_antennas, TIME_TAGS[self._mode], self._rate)
        self._health = PortHealth(self, self._n_antennas, self._full_scale)
        self._finder = FrameFinder(frame, self._n_antennas, self._mode, self._watch.report_lock)
        self._watch.begin()
        self._taggers = [FrameTagger(self.gateway, port) for port in range(n_outputs)]
        spans = self._later_spans(0) + self._later_spans(frame.cp_len)
        self._rest_begin = min((span[0] for span in spans), default=0)
        self._rest_end = max((span[1] for span in spans), default=0)
        self._waiting: Placed | None = None  # its Y is out, and its rest is still to come
        self._expected: int | None = None

    def _later_spans(self, advance: int) -> list[tuple[int, int]]:
        """The samples of a frame for each connected output after the first."""
        frame = self._frame
        data = (frame.uplink_start, frame.uplink_end) if frame.n_uplink else None
        spans = [data, silent_span(frame, advance), quiet_span(frame, advance)]
        return [span for span in spans if span][: len(self._taggers) - 1]

    def needs(self, n_inputs: int) -> list[int]:
        return self._clocks.needs

    def process(self, work: Work) -> None:
        clocks = self._clocks
        self._health.check_flow(work, clocks)
        self._written = [0, 0]
        if clocks.open(work):
            self._outputs = [work.output(port) for port in range(len(work.outputs))]
            while self._gather(work.space) or self._release():
                pass
            self._health.check_clocks(clocks)
        clocks.close()
        for port in range(len(work.outputs)):
            self.gateway.produce(port, self._written[min(port, 1)])

    def _gather(self, space: int) -> bool:
        if self._waiting is not None:
            first, start, _ = self._waiting.found
            if self._clocks.lo > start + self._rest_begin:
                self._report_lost(first, 1)
            elif self._clocks.hi >= start + self._rest_end:
                self._write_rest(self._waiting)
            else:
                return False
            self._waiting = None
        runs = self._finder.locate(self._clocks, space - max(self._written))
        for placed in runs:
            first, start, count = placed.found
            if self._expected is not None and first > self._expected:
                self._report_lost(self._expected, first - self._expected)
            self._expected = first + count
            self._write_pilots(placed)
            self._watch.note(placed.found, self._clocks)
            last = start + (count - 1) * self._frame.n_samples
            if self._clocks.hi < last + self._rest_end:
                count -= 1
                self._waiting = placed._replace(found=Found(first + count, last, 1))
            if count and self._rest_end:
                self._write_rest(placed._replace(found=Found(first, start, count)))
        return bool(runs)

    def _release(self) -> bool:
        begin, end = self._finder.timing.span()
        if self._waiting is not None:
            start = self._waiting.found.start
            begin, end = min(begin, start + self._rest_begin), start + self._rest_end
        moved = self._clocks.release(self._watch.watch(self._clocks, begin), end)
        if self._clocks.restarted:
            self._clocks.restarted = False
            self.report(
                "time_reversed", "warning", "rx_time ran backwards; frame indices follow it"
            )
            self._finder.timing.restart()
            self._watch.restart()
            self._clocks.retunes[:] = [self._clocks.lo]
            if self._waiting is not None:
                self._report_lost(self._waiting.found.first, 1)
            self._waiting = self._expected = None
        return moved

    def _starts(self, found: Found, offset: int) -> np.ndarray:
        period = self._frame.n_samples
        return np.arange(0, found.n_frames * period, period) + (found.start + offset)

    def _read_symbols(self, placed: Placed, begin: int, end: int, out: np.ndarray) -> np.ndarray:
        """Fills ``out``, and returns the samples that it was made from."""
        found, flat = placed.found, self._frame.fft_size is None
        samples = out if flat else np.empty((len(out), self._n_antennas, end - begin), np.complex64)
        peaks = self._clocks.read(self._starts(found, begin), samples)
        self._health.check_samples(found.first, samples, peaks)
        if not flat:
            placed.demodulate(self._frame, samples, out)
        return samples

    def _write_pilots(self, placed: Placed) -> None:
        found, done = placed.found, self._written[0]
        out = self._outputs[0][done : done + found.n_frames]
        samples = self._read_symbols(placed, self._frame.pilot_start, self._frame.uplink_start, out)
        self._health.check_silence(found.first, samples)
        self._taggers[0].mark(done, found.first, found.n_frames)
        self._written[0] += found.n_frames
        for index in retuned_frames(self._frame, found, self._clocks.retunes):
            offset = self.gateway.nitems_written(0) + done + index - found.first
            self.gateway.add_item_tag(0, offset, RETUNE, pmt.PMT_T)
            self.report("retune", "info", "a radio was retuned", frame_index=index)
            self._watch.restart()

    def _write_rest(self, placed: Placed) -> None:
        found, done = placed.found, self._written[1]
        for port, (begin, end) in enumerate(self._later_spans(placed.advance), start=1):
            out = self._outputs[port][done : done + found.n_frames]
            if port == 1 and self._frame.n_uplink:
                self._read_symbols(placed, begin, end, out)
            elif out.dtype == np.complex64:
                self._clocks.read(self._starts(found, begin), out)
            else:
                samples = np.empty((len(out), self._n_antennas, end - begin), np.complex64)
                self._clocks.read(self._starts(found, begin), samples)
                with np.errstate(invalid="ignore", over="ignore"):
                    out[...] = noise_power(self._frame, samples)
            self._taggers[port].mark(done, found.first, found.n_frames)
        self._written[1] += found.n_frames

    def _report_lost(self, first: int, count: int) -> None:
        text = "frames were lost to a gap in the samples or a missed preamble"
        self.report("lost_frames", "warning", text, frame_index=first, count=count)

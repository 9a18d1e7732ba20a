"""M sample streams in, one item for each frame out."""

from typing import Any

import numpy as np
import pmt

from mmimo.blocks.base.buffers import Work, frames_per_buffer, samples_per_buffer
from mmimo.blocks.base.wires import OneWire
from mmimo.blocks.receive.frame_cutter import FrameCutter
from mmimo.blocks.receive.framing import MAX_DELAY, Framing
from mmimo.blocks.streams.frame_ports import gathered_ports
from mmimo.blocks.streams.frames import RETUNE, FrameTagger
from mmimo.blocks.streams.plan_follower import PlanListener
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.waveform.fft_window import Placed
from mmimo.waveform.noise import noise_power, quiet_span, silent_span


class frame_gatherer(FrameCutter):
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
        sample_format: "fc32", or "sc16" for a radio's pairs of int16, whose full scale is 1.
        live: whether the samples come in real time. Frames that have waited for ``max_delay``
            seconds are then dropped, and reported. None finds that out for USRPs.
        workers: threads. None takes the cores that the process may use.
        plan: with it, and its changes on the input ``plan``, each user's arrival is measured.
    """

    follower = PlanListener

    def __init__(
        self,
        frame: FrameFormat,
        n_antennas: int,
        timing: str = "start",
        *,
        full_scale: float | None = None,
        sample_rate: float | None = None,
        sample_format: str = "fc32",
        live: bool | None = None,
        max_delay: float = MAX_DELAY,
        workers: int | None = None,
        plan: PilotPlan | None = None,
        one_wire: OneWire = False,
    ) -> None:
        stream = full_scale, sample_rate, sample_format, live, max_delay
        framing = Framing(frame, n_antennas, timing, *stream, workers, one_wire)
        outputs = gathered_ports(frame, framing.n_antennas)
        super().__init__(framing, plan, outputs, min_outputs=1)
        self.reserve_output(frames_per_buffer(outputs[:1]), ports=[0])
        self.reserve_output(frames_per_buffer(outputs), ports=range(1, len(outputs)))
        # With many ports, a work call costs the scheduler as much as the copy of dozens of frames.
        filling = frames_per_buffer(outputs[:1]) // 2 * frame.n_samples
        self.reserve_input(min(filling, samples_per_buffer(framing.n_antennas)))

    def begin(self) -> None:
        n_outputs = self.connected_outputs()
        self._taggers = [FrameTagger(self.gateway, port) for port in range(n_outputs)]
        self._tags: list[tuple[Any, Any]] = []
        super().begin()

    def later_spans(self, advance: int) -> list[tuple[int, int]]:
        """One for each connected output after the first."""
        frame = self.frame
        data = (frame.uplink_start, frame.uplink_end) if frame.n_uplink else None
        spans = [data, silent_span(frame, advance), quiet_span(frame, advance)]
        return [span for span in spans if span][: len(self._taggers) - 1]

    def room(self) -> int:
        return len(self._outputs[0]) - max(self._written)

    def retuned(self) -> None:
        self._tags = [(RETUNE, pmt.PMT_T)]

    def process(self, work: Work) -> None:
        self._written = [0, 0]
        self._outputs = [work.output(port) for port in range(len(work.outputs))]
        super().process(work)
        for port in range(len(work.outputs)):
            self.gateway.produce(port, self._written[min(port, 1)])

    def take_pilots(self, placed: Placed) -> None:
        (first, _, count), done = placed.found, self._written[0]
        self.read_symbols(placed, self.frame.pilot_start, self._outputs[0][done : done + count])
        self._taggers[0].mark(done, first, count, self._tags)
        self._tags = []
        self._written[0] += count

    def take_rest(self, placed: Placed) -> None:
        found, done = placed.found, self._written[1]
        for port, (begin, end) in enumerate(self.later_spans(placed.advance), start=1):
            out = self._outputs[port][done : done + found.n_frames]
            if port == 1 and self.frame.n_uplink:
                self.read_symbols(placed, begin, out)
            elif out.dtype == np.complex64:
                self.read_samples(found, begin, out)
            else:
                samples = np.empty((len(out), self.framing.n_antennas, end - begin), np.complex64)
                with np.errstate(invalid="ignore", over="ignore"):
                    out[...] = noise_power(self.frame, self.read_samples(found, begin, samples))
            self._taggers[port].mark(done, found.first, found.n_frames)
        self._written[1] += found.n_frames

"""A recording as M sample streams, tagged as a radio would tag them."""

import os
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import pmt

from mmimo.blocks.base.block import Block
from mmimo.blocks.base.buffers import Work, samples_per_buffer
from mmimo.blocks.base.messages import to_message
from mmimo.blocks.base.sample_formats import FULL_SCALE_CODE, holds_integers, sample_port
from mmimo.blocks.base.wires import OneWire, antenna_ports
from mmimo.blocks.record.integer_codes import stored_scale
from mmimo.blocks.streams.frames import RETUNE
from mmimo.blocks.streams.port_clocks import RX_FREQ, RX_RATE, RX_TIME, time_tag
from mmimo.core.checks import InputError, shown
from mmimo.core.kernel import native
from mmimo.core.timeline import exact_tick, off_grid
from mmimo.recordings import Recording, destination, open_recording
from mmimo.recordings.recording import Segment
from mmimo.replay.framing import Framing
from mmimo.replay.schedule import fresh_changes

PLAN = pmt.intern("plan")
# Of all ports together. Parting the channels is quickest while a piece stays in the cache.
PIECE_SAMPLES = 1 << 16


class sigmf_source(Block):
    """Plays a recording once, as fast as the flowgraph takes it.

    Every port gets ``rx_time``, ``rx_rate`` and ``rx_freq`` at the start, after a gap and at a
    retune. Each stored plan change leaves on ``plan`` before the samples of its frame.

    Args:
        path: as ``open_recording``'s, or a ``Recording``.
        n_antennas: if given, the recording must have that many.
        datatype, sample_rate: as ``open_recording``'s.
        sample_format: "fc32", or "sc16" for pairs of int16, whose full scale is 1.

    Attributes:
        recording: with the stored ``plan``, ``frame`` and ``timing``.
    """

    def __init__(
        self,
        path: Recording | str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
        n_antennas: int | None = None,
        *,
        datatype: str | None = None,
        sample_rate: float | None = None,
        sample_format: str = "fc32",
        one_wire: OneWire = False,
    ) -> None:
        if not isinstance(path, Recording):
            path = open_recording(path, datatype=datatype, sample_rate=sample_rate)
        elif datatype is not None or sample_rate is not None:
            raise InputError("datatype and sample_rate cannot change a recording that is open")
        if n_antennas not in (None, path.n_antennas):
            raise InputError(
                f"n_antennas is {shown(n_antennas)}, but the recording has {path.n_antennas}"
            )
        port = sample_port(sample_format)
        super().__init__([], antenna_ports(path.n_antennas, one_wire, port))
        self._integers, self._scale = holds_integers(port), stored_scale(port, path.datatype)
        self.recording = path
        self.gateway.message_port_register_out(PLAN)
        self.reserve_output(samples_per_buffer(path.n_antennas))
        self._claim_files()

    def _claim_files(self) -> None:
        destination.inputs[self] = {file.id for file in self.recording.files}

    def begin(self) -> None:
        recording = self.recording
        self._claim_files()
        framing = None
        if recording.frame is not None and recording.timing is not None:
            framing = Framing(recording, recording.frame, recording.timing)
        self._changes = fresh_changes(recording, framing)
        self._change = next(self._changes, None)
        self._position = self._segment = 0
        for text in recording.warnings:
            self.report("recording", "warning", text)

    def end(self) -> None:
        destination.inputs.pop(self, None)

    def process(self, work: Work) -> None:
        recording, start = self.recording, self._position
        end = min(start + work.space, recording.n_samples)
        self._publish_plans(start)
        if self._change is not None:
            end = min(end, self._change.heard_at)
        segments = recording.segments
        while self._segment < len(segments) and segments[self._segment].start < end:
            self._tag(segments[self._segment])
            self._segment += 1
        samples = np.empty((1, recording.n_antennas, end - start), np.complex64)
        piece = max(PIECE_SAMPLES // recording.n_antennas, 1024)
        for done in range(0, end - start, piece):
            part = samples[0, :, done : done + piece]
            part[...] = recording.read(start + done, part.shape[1])
        if end > start:
            if self._integers:
                self._fit_integers(samples)
            native.scatter(samples, 0, end - start, work.outputs, self._integers)
            for port in range(recording.n_antennas):
                self.gateway.produce(port, end - start)
        self._position = end
        if end == recording.n_samples:
            self.finish()

    def _fit_integers(self, samples: np.ndarray) -> None:
        if self._scale != 1:
            samples /= self._scale
            return
        most = (FULL_SCALE_CODE + 1) / FULL_SCALE_CODE  # the lowest code's size
        over = native.limit_samples(samples, most)[0] > most * (1 + 1e-6)
        if over.any():
            text = "values do not fit sc16, whose full scale is 1; play fc32"
            self.report("clipped", "warning", text, port=int(over.argmax()))

    def _publish_plans(self, position: int) -> None:
        while (change := self._change) is not None and change.heard_at <= position:
            text = change.text.encode(errors="replace").decode()
            message = to_message(start_frame=change.start_frame, plan_id=change.plan_id, plan=text)
            self.gateway.message_port_pub(PLAN, message)
            self._change = next(self._changes, None)

    def _tag(self, segment: Segment) -> None:
        recording = self.recording
        time, rate = recording.time(segment), segment.sample_rate
        if time is None and recording.segments[-1].tick != recording.segments[-1].start:
            time, rate = (segment.tick, 0.0), 1.0  # only a time can show the gaps
        fractions = recording.fractions(segment) or (0.0,) * recording.n_antennas
        for port, frequency in enumerate(recording.frequencies(segment)):
            tags = [(RETUNE, pmt.PMT_T)] if segment.retuned else []
            if time is not None and rate is not None:
                value = _port_time(time, rate, segment.tick, fractions[port])
                tags += [(RX_TIME, value), (RX_RATE, pmt.from_double(rate))]
            tags += [] if frequency is None else [(RX_FREQ, pmt.from_double(frequency))]
            for key, value in tags:
                self.gateway.add_item_tag(port, segment.start, key, value)


def _port_time(time: tuple[int, float], rate: float, tick: int, fraction: float) -> Any:
    """The stored time, bit for bit, unless this port is off the grid by another fraction."""
    if off_grid(exact_tick(*time, rate), tick) != fraction:
        return time_tag(max(tick + Fraction(fraction), Fraction(0)), rate)
    return pmt.make_tuple(pmt.from_uint64(time[0]), pmt.from_double(time[1]))

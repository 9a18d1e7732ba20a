"""The parts of ``array_channel``.

The scheduler offers all of a block's outputs the same number of items. In one block, the few
slots of the true H would hold the sample streams to a few hundred samples a call.
"""

import threading
from collections import deque

import numpy as np
import pmt

from mmimo.blocks.base.buffers import Port, Work, samples_per_buffer
from mmimo.blocks.base.wires import OneWire, antenna_ports, user_ports
from mmimo.blocks.streams.frame_block import FrameBlock
from mmimo.blocks.streams.frame_ports import channel_port
from mmimo.blocks.streams.frame_sender import FrameSender
from mmimo.blocks.streams.frames import FrameReader
from mmimo.blocks.streams.port_clocks import RX_RATE, RX_TIME, time_tag
from mmimo.blocks.streams.sample_reader import SampleReader
from mmimo.channels.air import Air

# How long a mixer that holds frames back sleeps between looks at its inputs.
HOLDING_SECONDS = 0.002


def _true_h_port(air: Air) -> Port:
    n_antennas, _, n_users = air.medium.shape
    return channel_port(air.frame, n_antennas, n_users)


class channel_fading(FrameBlock):
    """Draws the medium's terms (M, L, K) and the true H for each frame that all users have sent.

    Attributes:
        ended: set once no more frames will come.
    """

    def __init__(self, air: Air, n_frames: int, one_wire: OneWire) -> None:
        n_users = air.medium.shape[2]
        outputs = [Port(air.medium.shape), _true_h_port(air)]
        super().__init__(user_ports(n_users, one_wire), outputs, min_outputs=1)
        self._air, self._n_frames, self.ended = air, n_frames, threading.Event()
        self.reserve_input(max(samples_per_buffer(n_users) // 2, 2 * air.frame.n_samples))

    def make_readers(self, n_inputs: int) -> list[FrameReader]:
        return [SampleReader(self.gateway, range(n_inputs), self._air.frame.n_samples, (0, 0))]

    def begin(self) -> None:
        super().begin()
        self._left = self._n_frames
        self._air.medium.rewind()
        self.ended.clear()

    def end(self) -> None:
        self.ended.set()

    def limit(self, first: int, count: int) -> int:
        return min(count, self._left)

    def process_frames(
        self, first: int, inputs: list[np.ndarray], outputs: list[np.ndarray]
    ) -> None:
        terms = outputs[0]
        terms[...] = self._air.draw(first, len(terms))
        if len(outputs) > 1:
            outputs[1][...] = self._air.channel(first, terms).reshape(outputs[1].shape)
        self._left -= len(terms)
        if not self._left:
            self.finish()


class channel_at_downlink(FrameBlock):
    """The terms in, and the H of the downlink's middle out."""

    def __init__(self, air: Air) -> None:
        super().__init__([Port(air.medium.shape)], [_true_h_port(air)], min_outputs=0)
        self._air, self._time = air, (air.frame.downlink_start + air.frame.downlink_end - 1) / 2

    def process_frames(
        self, first: int, inputs: list[np.ndarray], outputs: list[np.ndarray]
    ) -> None:
        for output in outputs:
            output[...] = self._air.channel(first, inputs[0], self._time).reshape(output.shape)


class channel_mixer(FrameSender):
    """K sample streams and the terms in, M sample streams out.

    GNU Radio does not tell a block that its input has ended. So while the air holds frames back,
    this one asks for no input, and learns of the end from ``ended``.
    """

    def __init__(self, air: Air, ended: threading.Event, one_wire: OneWire) -> None:
        n_antennas, _, n_users = air.medium.shape
        inputs = [*user_ports(n_users, one_wire), Port(air.medium.shape)]
        super().__init__(inputs, antenna_ports(n_antennas, one_wire), air.frame.n_samples)
        self._air, self._ended = air, ended
        self.overflows: deque[tuple[int, int]] = deque()  # (first frame or later, count)
        self._dropping = 0

    def begin(self) -> None:
        super().begin()
        self._air.forget_echoes()
        self._all_has_come = False

    def needs(self, n_inputs: int) -> list[int]:
        return [0] * n_inputs if self._air.n_held else super().needs(n_inputs)

    def process(self, work: Work) -> None:
        expected, was_writing = self._expected, self.writer.pending
        super().process(work)
        if self._air.n_held and self._expected == expected and not was_writing:
            if self._all_has_come:
                self.writer.queue(self._air.flush())
            else:
                self._all_has_come = self._ended.wait(HOLDING_SECONDS)

    def limit(self, first: int, count: int) -> int:
        if not self._dropping and self.overflows and self.overflows[0][0] <= first:
            self._dropping = self.overflows.popleft()[1]
        self._withheld = min(self._dropping, count)
        self._dropping -= self._withheld
        if self._withheld or not self.overflows:
            return self._withheld or count
        return min(count, max(self.overflows[0][0] - first, 1))

    def withholds(self) -> bool:
        return bool(self._withheld)

    def make_readers(self, n_inputs: int) -> list[FrameReader]:
        sent = SampleReader(self.gateway, range(n_inputs - 1), self._length)
        return [sent, FrameReader(self.gateway, n_inputs - 1)]

    def mark_jump(self, first: int) -> None:
        if self._air.n_held:
            self.writer.queue(self._air.flush())
        super().mark_jump(first)
        self._air.forget_echoes()
        if (rate := self._air.sample_rate) is not None:
            self.writer.tag(RX_TIME, time_tag(first * self._length, rate))
            self.writer.tag(RX_RATE, pmt.from_double(rate))

    def make_frames(
        self, first: int, inputs: list[np.ndarray], extras: list[np.ndarray]
    ) -> np.ndarray:
        return self._air.receive(first, *inputs)

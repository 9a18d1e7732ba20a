"""The two halves of ``array_channel``.

The scheduler offers all of a block's outputs the same number of items. In one block, the few
slots of the true H would hold the sample streams to a few hundred samples a call.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np
import pmt

from mmimo.blocks.base.buffers import SAMPLES, Port, samples_per_buffer
from mmimo.blocks.streams.frame_block import FrameBlock
from mmimo.blocks.streams.frame_ports import channel_port
from mmimo.blocks.streams.frame_sender import FrameSender
from mmimo.blocks.streams.frames import FrameReader
from mmimo.blocks.streams.port_clocks import RX_RATE, RX_TIME, time_tag
from mmimo.blocks.streams.sample_reader import SampleReader
from mmimo.channels import Fading
from mmimo.channels.front_end import FrontEnd
from mmimo.channels.propagation import Propagation
from mmimo.frame import FrameFormat


class channel_fading(FrameBlock):
    """Draws the taps (M, L, K) and the true H for each frame that all users have sent.

    Attributes:
        factors: pairs of a frame index and the (M, L, K) factors on the taps from then on.
    """

    def __init__(
        self,
        frame: FrameFormat,
        fadings: Sequence[Fading],
        factors: np.ndarray,
        propagation: Propagation,
        n_frames: int,
    ) -> None:
        n_antennas, _, n_users = factors.shape
        outputs = [Port(factors.shape), channel_port(frame, n_antennas, n_users)]
        super().__init__([SAMPLES] * n_users, outputs, min_outputs=1)
        self._frame, self._fadings, self._propagation = frame, fadings, propagation
        self._n_frames = n_frames
        self.factors = [(0, factors)]
        self.reserve_input(max(samples_per_buffer(n_users) // 2, 2 * frame.n_samples))

    def make_readers(self, n_inputs: int) -> list[FrameReader]:
        return [SampleReader(self.gateway, range(n_inputs), self._frame.n_samples, (0, 0))]

    def begin(self) -> None:
        super().begin()
        self._left = self._n_frames
        for fading in self._fadings:
            fading.rewind()

    def limit(self, first: int, count: int) -> int:
        changes = [start - first for start, _ in self.factors if start > first]
        return min(count, self._left, *changes)

    def process_frames(
        self, first: int, inputs: list[np.ndarray], outputs: list[np.ndarray]
    ) -> None:
        taps = outputs[0]
        factors = next(factors for start, factors in self.factors[::-1] if start <= first)
        for tap, fading in enumerate(self._fadings):
            np.multiply(fading.draw(len(taps)), factors[:, tap], out=taps[:, :, tap])
        if len(outputs) > 1:
            outputs[1][...] = self._propagation.channel(first, taps).reshape(outputs[1].shape)
        self._left -= len(taps)
        if not self._left:
            self.finish()


class channel_mixer(FrameSender):
    """K sample streams and the taps in, M sample streams out."""

    def __init__(
        self,
        frame: FrameFormat,
        taps_shape: tuple[int, ...],
        propagation: Propagation,
        front_end: FrontEnd,
        sample_rate: float | None,
    ) -> None:
        n_antennas, _, n_users = taps_shape
        super().__init__([SAMPLES] * n_users + [Port(taps_shape)], n_antennas, frame.n_samples)
        self._propagation, self._front_end, self._rate = propagation, front_end, sample_rate
        self.overflows: deque[tuple[int, int]] = deque()  # (first frame or later, count)
        self._dropping = 0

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
        super().mark_jump(first)
        self._propagation.forget_echoes()
        if self._rate is not None:
            self.writer.tag(RX_TIME, time_tag(first * self._length, self._rate))
            self.writer.tag(RX_RATE, pmt.from_double(self._rate))

    def make_frames(
        self, first: int, inputs: list[np.ndarray], extras: list[np.ndarray]
    ) -> np.ndarray:
        return self._front_end.apply(first, self._propagation.receive(first, *inputs))

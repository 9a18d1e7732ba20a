"""The outputs of a block that detects: symbol streams, and two of SINR."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mmimo.blocks.base.buffers import Port, Work
from mmimo.blocks.base.wires import OneWire, user_ports
from mmimo.blocks.streams.frame_sender import FrameSender
from mmimo.blocks.streams.sinr_writer import SinrWriter
from mmimo.frame import FrameFormat


class SymbolSender(FrameSender):
    """Outputs: K symbol streams; optionally each frame's SINR; optionally each subcarrier's."""

    def __init__(
        self,
        inputs: Sequence[Port],
        frame: FrameFormat,
        n_users: int,
        one_wire: OneWire,
        n_times: int | None = None,
        **optional: Any,
    ) -> None:
        """``n_times`` is the data symbols of a frame; by default the uplink's."""
        length = (n_times or frame.n_uplink) * frame.n_carriers
        super().__init__(
            inputs,
            user_ports(n_users, one_wire),
            length,
            [Port((n_users,), np.float32)] * 2,
            **optional,
        )

    def detect_frames(self, first: int, inputs: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Symbols, (F, K, T, S), and their SINR, (F, K, S). They may lie in the inputs."""
        raise NotImplementedError

    def begin(self) -> None:
        super().begin()
        self._extra_ports, self._taggers = range(0), []
        self._sinr = SinrWriter(self.gateway, self._n_streams, self.connected_outputs())

    def make_frames(
        self, first: int, inputs: list[np.ndarray], extras: list[np.ndarray]
    ) -> np.ndarray:
        symbols, sinr = self.detect_frames(first, inputs)
        self._sinr.queue(first, sinr)
        return symbols.reshape(*symbols.shape[:2], -1)

    def process(self, work: Work) -> None:
        super().process(work)
        self._sinr.flush(work)

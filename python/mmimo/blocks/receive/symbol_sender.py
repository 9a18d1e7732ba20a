"""The outputs of a block that detects: symbol streams, and two of SINR."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from mmimo.blocks.base.buffers import Port, Work
from mmimo.blocks.base.wires import OneWire, user_ports
from mmimo.blocks.streams.frame_sender import FrameSender
from mmimo.blocks.streams.frames import FRAME_INDEX
from mmimo.frame import FrameFormat


class SymbolSender(FrameSender):
    """Outputs: K symbol streams; optionally each frame's SINR; optionally each subcarrier's.

    Both have items of K floats. The last has S items a frame: GNU Radio offers all outputs the
    same number of items, so a whole frame in one item would starve the symbol streams.
    """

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
        self._carrier_port = n_users + 1

    def detect_frames(self, first: int, inputs: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """A new array of symbols, (F, K, T, S), and their SINR, (F, K, S)."""
        raise NotImplementedError

    def begin(self) -> None:
        super().begin()
        self._sends_carriers = self.connected_outputs() > self._carrier_port
        self._extra_ports, self._taggers = self._extra_ports[:1], self._taggers[:1]
        self._waiting = np.empty((0, self._n_streams), np.float32)

    def mark_jump(self, first: int) -> None:
        super().mark_jump(first)
        if self._sends_carriers:
            offset = self.gateway.nitems_written(self._carrier_port) + len(self._waiting)
            self.gateway.add_item_tag(
                self._carrier_port, offset, FRAME_INDEX, pmt.from_uint64(first)
            )

    def make_frames(
        self, first: int, inputs: list[np.ndarray], extras: list[np.ndarray]
    ) -> np.ndarray:
        symbols, sinr = self.detect_frames(first, inputs)
        if extras:
            with np.errstate(divide="ignore"):
                extras[0][...] = sinr[..., 0] if sinr.shape[2] == 1 else 1 / (1 / sinr).mean(axis=2)
        if self._sends_carriers:
            items = sinr.transpose(0, 2, 1).reshape(-1, self._n_streams)
            self._waiting = np.concatenate([self._waiting, items])
        return symbols.reshape(*symbols.shape[:2], -1)

    def process(self, work: Work) -> None:
        super().process(work)
        # These are never more than the symbols that wait, so they need no call of their own.
        if count := min(len(self._waiting), work.space):
            work.output(self._carrier_port)[:count] = self._waiting[:count]
            self._waiting = self._waiting[count:]
            self.gateway.produce(self._carrier_port, count)

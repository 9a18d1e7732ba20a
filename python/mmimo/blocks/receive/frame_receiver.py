"""The two blocks behind the gatherer in ``uplink_receiver``.

They are two because GNU Radio offers all outputs of a block the same number of items: next to H,
of which a buffer holds a few, the symbol streams would advance a few symbols a call.
"""

import math
import mmap

import numpy as np

from mmimo.blocks.base.buffers import Port
from mmimo.blocks.base.wires import OneWire
from mmimo.blocks.receive.receiver_block import ReceiverBlock
from mmimo.blocks.receive.symbol_sender import SymbolSender
from mmimo.frame import FrameFormat
from mmimo.receiving.receiver import Receiver


def _symbol_ports(frame: FrameFormat, n_users: int) -> list[Port]:
    """Symbols and SINR. Buffers are whole pages, so large items are padded to that."""
    sizes = n_users * frame.n_uplink * frame.n_carriers, n_users * frame.n_carriers
    step = mmap.PAGESIZE // 4
    padded = [size if size < step else math.ceil(size / step) * step for size in sizes]
    return [Port((padded[0],)), Port((padded[1],), np.float32)]


class frame_receiver(ReceiverBlock):
    """Its own outputs are for a ``symbol_streamer``."""

    def __init__(self, receiver: Receiver) -> None:
        ports = _symbol_ports(receiver.frame, receiver.plan.n_users)
        super().__init__(receiver, ports, min_outputs=len(ports))

    def process_frames(
        self, first: int, inputs: list[np.ndarray], outputs: list[np.ndarray]
    ) -> None:
        found = self.receive(first, inputs, outputs[2:])
        for output, values in zip(outputs, (found.symbols, found.sinr), strict=False):
            assert values is not None
            output[:, : values[0].size] = values.reshape(len(values), -1)


class symbol_streamer(SymbolSender):
    def __init__(self, frame: FrameFormat, n_users: int, one_wire: OneWire) -> None:
        super().__init__(_symbol_ports(frame, n_users), frame, n_users, one_wire)
        self._shapes = (n_users, frame.n_uplink, frame.n_carriers), (n_users, frame.n_carriers)

    def detect_frames(self, first: int, inputs: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        symbols, sinr = (
            items[:, : math.prod(shape)].reshape(-1, *shape)
            for items, shape in zip(inputs, self._shapes, strict=True)
        )
        return symbols.copy(), sinr

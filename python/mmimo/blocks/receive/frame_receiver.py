"""The blocks inside ``uplink_receiver``: one that receives frames, and one that streams symbols.

They are two because GNU Radio offers all outputs of a block the same number of items: next to H,
of which a buffer holds a few, the symbol streams would advance a few symbols a call.
"""

import math
import mmap
from typing import Any

import numpy as np
import pmt

from mmimo.blocks.base.buffers import FRAME_BUFFER_BYTES, Port, Work
from mmimo.blocks.base.wires import OneWire
from mmimo.blocks.receive.framing import Framing
from mmimo.blocks.receive.receiver_block import estimate_ports, receive_into
from mmimo.blocks.receive.sample_receiver import SampleReceiver
from mmimo.blocks.receive.symbol_sender import SymbolSender
from mmimo.blocks.streams.frames import RETUNE, FrameTagger
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.receiving.detector import Received
from mmimo.receiving.receiver import Receiver


def symbol_ports(frame: FrameFormat, n_users: int) -> list[Port]:
    """Symbols and SINR."""
    n_values = n_users * frame.n_carriers
    return [_flat_port(n_values * frame.n_uplink, np.complex64), _flat_port(n_values, np.float32)]


def _flat_port(size: int, dtype: type) -> Port:
    """Buffers are whole pages. Where that would make one large, the items are padded instead."""
    port = Port((size,), dtype)
    if math.lcm(port.item_bytes, mmap.PAGESIZE) <= FRAME_BUFFER_BYTES:
        return port
    step = mmap.PAGESIZE // port.element.itemsize
    return Port((math.ceil(size / step) * step,), dtype)


def _receive(
    block: "sample_receiver",
    received: Received,
    plan: PilotPlan,
    outputs: list[np.ndarray],
) -> None:
    """Fills the outputs of ``symbol_ports``, and those of the estimates that are connected."""
    frame, n_users = block.receiver.frame, plan.n_users
    shapes = (n_users, frame.n_uplink, frame.n_carriers), (n_users, frame.n_carriers)
    symbols, sinr = map(unpadded, outputs, shapes)
    received, done = received._replace(symbols=symbols if symbols.flags.c_contiguous else None), 0
    for found in receive_into(block, block.receiver, received, plan, outputs[2:]):
        part = slice(done, done + len(found.h))
        assert found.symbols is not None
        if not np.may_share_memory(found.symbols, symbols):
            symbols[part] = found.symbols
        sinr[part], done = found.sinr, part.stop


def unpadded(items: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The frames in items of ``symbol_ports``."""
    return items[:, : math.prod(shape)].reshape(-1, *shape)


class sample_receiver(SampleReceiver):
    """From the antennas' streams. Outputs: two for a ``symbol_streamer``; then the estimates."""

    def __init__(self, framing: Framing, receiver: Receiver) -> None:
        ports = symbol_ports(receiver.frame, receiver.plan.n_users)
        super().__init__(framing, receiver, ports + estimate_ports(receiver), min_outputs=2)

    def begin(self) -> None:
        super().begin()
        n_outputs = self.connected_outputs()
        self._taggers = [FrameTagger(self.gateway, port) for port in range(n_outputs)]
        self._tags: list[tuple[Any, Any]] = []

    def retuned(self) -> None:
        super().retuned()
        self._tags = [(RETUNE, pmt.PMT_T)]

    def process(self, work: Work) -> None:
        self._work_in_hand = work
        super().process(work)

    def take_frames(self, received: Received, plan: PilotPlan, done: int) -> None:
        assert received.pilots is not None
        count, work = len(received.pilots), self._work_in_hand
        outputs = [work.output(port)[done : done + count] for port in range(len(work.outputs))]
        _receive(self, received, plan, outputs)
        for tagger in self._taggers:
            tagger.mark(done, received.first, count, self._tags)
        self._tags = []


class symbol_streamer(SymbolSender):
    def __init__(self, frame: FrameFormat, n_users: int, one_wire: OneWire) -> None:
        super().__init__(symbol_ports(frame, n_users), frame, n_users, one_wire)
        self._shapes = (n_users, frame.n_uplink, frame.n_carriers), (n_users, frame.n_carriers)

    def detect_frames(self, first: int, inputs: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        symbols, sinr = map(unpadded, inputs, self._shapes)
        return symbols, sinr

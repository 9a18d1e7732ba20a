"""The blocks inside ``uplink_receiver``: one that receives frames, and one that streams symbols.

They are two because GNU Radio offers all outputs of a block the same number of items: next to H,
of which a buffer holds a few, the symbol streams would advance a few symbols a call.
"""

import math
import mmap
from typing import Any

import numpy as np
import pmt

from mmimo.blocks.base.block import Block
from mmimo.blocks.base.buffers import (
    FRAME_BUFFER_BYTES,
    Port,
    Work,
    frames_per_buffer,
    samples_per_buffer,
)
from mmimo.blocks.base.wires import OneWire, user_ports
from mmimo.blocks.receive.framing import Framing
from mmimo.blocks.receive.receiver_block import estimate_ports, receive_into
from mmimo.blocks.receive.sample_receiver import SampleReceiver
from mmimo.blocks.streams.frames import FRAME_INDEX, RETUNE, FrameReader, FrameTagger
from mmimo.blocks.streams.sample_writer import SampleWriter
from mmimo.blocks.streams.sinr_writer import SinrWriter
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
        # A block is offered half a buffer. Those of H stay short, as its frames are far larger.
        least = frames_per_buffer(self.output_wiring.ports)
        self.reserve_output(max(2 * self._few + 1, least), range(len(ports)))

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


class symbol_streamer(Block):
    """The outputs of a ``SymbolSender``. Both inputs have the same frames, and need no pairing."""

    def __init__(self, frame: FrameFormat, n_users: int, one_wire: OneWire) -> None:
        outputs = [*user_ports(n_users, one_wire), *[Port((n_users,), np.float32)] * 2]
        super().__init__(symbol_ports(frame, n_users), outputs, min_outputs=n_users)
        self._n_users, self._n_carriers = n_users, frame.n_carriers
        self._length = frame.n_uplink * frame.n_carriers
        self.reserve_output(samples_per_buffer(n_users))

    def begin(self) -> None:
        n_outputs = self.connected_outputs()
        self._reader = FrameReader(self.gateway, 0)
        self._writer = SampleWriter(self.gateway, self._n_users)
        self._sinr = SinrWriter(self.gateway, self._n_users, n_outputs)
        self._wants_sinr = n_outputs > self._n_users
        self._expected: int | None = None

    def needs(self, n_inputs: int) -> list[int]:
        return [0, 0] if self._writer.pending else [1, 1]

    def process(self, work: Work) -> None:
        writer, done = self._writer, 0
        wanted = min(writer.frames_wanted(work, self._length), *work.available)
        self._reader.open(work)
        while done < wanted:
            run = self._reader.take(wanted - done)
            count = len(run.items)
            if run.first != self._expected:
                writer.tag(FRAME_INDEX, pmt.from_uint64(run.first))
            writer.queue(unpadded(run.items, (self._n_users, self._length)))
            if self._wants_sinr:
                sinr = work.input(1)[done : done + count]
                self._sinr.queue(run.first, unpadded(sinr, (self._n_users, self._n_carriers)))
            self._expected, done = run.first + count, done + count
        writer.flush(work)
        if done and writer.pending:
            writer.detach()
        if self._wants_sinr:
            self._sinr.flush(work)
        self._reader.close()
        self.gateway.consume(1, done)

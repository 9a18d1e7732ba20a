"""The end of the blocks that decode: packets as messages and files, and what else they report."""

import os

import numpy as np

from mmimo.blocks.base.block import Block
from mmimo.blocks.streams.packet_messages import feedback_message, packet_pdu
from mmimo.packets.decoder import PacketDecoder
from mmimo.packets.transfer import PacketFiles
from mmimo.packets.user_link import Decoded


class PacketOutput:
    """Gives a block the outputs ``pdus`` and ``feedback``. It calls ``begin`` and ``end``."""

    def __init__(
        self, block: Block, decoder: PacketDecoder, save_to: str | os.PathLike[str] | None
    ) -> None:
        self._block, self._decoder = block, decoder
        users = [link.user for link in decoder.links]
        self._files = None if save_to is None else PacketFiles(save_to, users)
        self._pdus, self._feedback = block.outbox("pdus"), block.outbox("feedback")

    def begin(self) -> None:
        for link in self._decoder.links:
            link.chooses_schemes = self._feedback.connected
        if self._files is not None:
            self._files.create()

    def end(self) -> None:
        self._publish(self._decoder.finish())

    def decode(self, first: int, symbols: np.ndarray, sinr: np.ndarray) -> None:
        """As ``PacketDecoder.decode``, but it may overwrite ``symbols``."""
        self._publish(self._decoder.decode(first, symbols, sinr, overwrite=True))

    def _publish(self, decoded: Decoded) -> None:
        if self._files is not None:
            self._files.write(decoded.packets)
        if self._pdus.connected:
            for packet in decoded.packets:
                self._pdus.publish(packet_pdu(packet))
        if decoded.packets:
            self._block.counts["packets"] += len(decoded.packets)
        for event in decoded.events:
            fields = {name: value for name, value in event._asdict().items() if value is not None}
            self._block.report(**fields)
        for feedback in decoded.feedback:
            self._feedback.publish(feedback_message(feedback))

"""Detected symbols in, packets out."""

import os
from collections.abc import Sequence

import numpy as np

from mmimo.blocks.base.block import Block
from mmimo.blocks.base.buffers import Port, Work
from mmimo.blocks.base.wires import OneWire, user_ports
from mmimo.blocks.receive.packet_output import PacketOutput
from mmimo.blocks.streams.codec import fec_codec
from mmimo.blocks.streams.frames import FRAME_INDEX, index_of
from mmimo.core.threads import checked_workers
from mmimo.frame import FrameFormat
from mmimo.packets.codec import Codec
from mmimo.packets.decoder import PacketDecoder


class packet_decoder(Block):
    """What ``packet_receiver`` does last, for chains of your own. It has the same messages.

    Inputs: a symbol stream for each of ``users``, such as ``range(K)``; the SINR of each
    subcarrier, as S items of (K,) float a frame. Both are outputs of ``uplink_detector``.

    Attributes:
        links: for each user ``n_packets``, ``n_bytes`` and ``n_lost``.
    """

    def __init__(
        self,
        frame: FrameFormat,
        users: Sequence[int],
        *,
        direction: str = "uplink",
        track_phase: bool = True,
        save_to: str | os.PathLike[str] | None = None,
        codec: Codec | None = None,
        workers: int | None = None,
        one_wire: OneWire = False,
    ) -> None:
        codec = fec_codec() if codec is None else codec
        decoder = PacketDecoder(frame, users, codec, direction=direction, track_phase=track_phase)
        n_users = len(decoder.links)
        self._workers = checked_workers(workers)
        super().__init__([*user_ports(n_users, one_wire), Port((n_users,), np.float32)], [])
        self._output, self.links = PacketOutput(self, decoder, save_to), decoder.links
        self._n_users, self._n_carriers = n_users, frame.n_carriers
        self._n_symbols = decoder.superframe.frame_symbols

    def begin(self) -> None:
        self.use_workers(self._workers)
        self._next = 0
        # The start of a frame that is longer than the buffers, in pieces of (K, any).
        self._held: list[np.ndarray] = []
        self._output.begin()

    def end(self) -> None:
        self._output.end()

    def needs(self, n_inputs: int) -> list[int]:
        return [1] * self._n_users + [self._n_carriers]

    def process(self, work: Work) -> None:
        # GNU Radio ends a sink as soon as one input is finished and empty. So symbols leave their
        # buffers only when their SINR has come, and that only when they are complete.
        n_users, length = self._n_users, self._n_symbols
        n_held = sum(piece.shape[1] for piece in self._held)
        with_sinr = work.available[n_users] // self._n_carriers * length
        n_new = min(*work.available[:n_users], with_sinr - n_held)
        self._held.append(np.array([work.input(port)[:n_new] for port in range(n_users)]))
        if count := (n_held + n_new) // length:
            streams = np.concatenate(self._held, axis=1)
            self._held = [streams[:, count * length :]]
            symbols = streams[:, : count * length].reshape(n_users, count, length).swapaxes(0, 1)
            sinr = work.input(n_users)[: count * self._n_carriers].reshape(count, -1, n_users)
            self._decode(symbols, sinr.swapaxes(1, 2))
            self.gateway.consume(n_users, count * self._n_carriers)
        for port in range(n_users):
            self.gateway.consume(port, n_new)

    def _decode(self, symbols: np.ndarray, sinr: np.ndarray) -> None:
        """Cuts the frames into runs at the SINR's ``frame_index`` tags."""
        start = self.gateway.nitems_read(self._n_users)
        end = start + len(sinr) * self._n_carriers
        tags = self.gateway.get_tags_in_range(self._n_users, start, end, FRAME_INDEX)
        firsts = {0: self._next}
        firsts |= {(tag.offset - start) // self._n_carriers: index_of(tag.value) for tag in tags}
        edges = sorted(firsts)
        for begin, stop in zip(edges, [*edges[1:], len(sinr)], strict=True):
            self._output.decode(firsts[begin], symbols[begin:stop], sinr[begin:stop])
            self._next = firsts[begin] + stop - begin

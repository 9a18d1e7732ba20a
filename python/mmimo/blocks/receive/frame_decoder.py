"""The block inside ``packet_receiver`` that decodes whole frames where the one pass left them."""

import os

import numpy as np

from mmimo.blocks.base.buffers import Port, Work
from mmimo.blocks.receive.frame_receiver import symbol_ports, unpadded
from mmimo.blocks.receive.packet_output import PacketOutput
from mmimo.blocks.streams.frame_block import PairingBlock
from mmimo.blocks.streams.frames import FrameTagger
from mmimo.blocks.streams.sinr_writer import mean_sinr
from mmimo.frame import FrameFormat
from mmimo.packets.decoder import PacketDecoder

# From this many symbols in a frame on, a call for each costs less than a copy without the padding.
LARGE_FRAME = 1 << 17
SINR_BUFFER_ITEMS = 32768  # as behind ``uplink_receiver``


class frame_decoder(PairingBlock):
    """Inputs: a ``sample_receiver``'s symbols, which it overwrites, and their SINR.

    Output: each frame's SINR, as the harmonic mean over the subcarriers.
    """

    def __init__(
        self,
        frame: FrameFormat,
        decoder: PacketDecoder,
        save_to: str | os.PathLike[str] | None,
        workers: int | None,
    ) -> None:
        n_users = len(decoder.links)
        super().__init__(symbol_ports(frame, n_users), [Port((n_users,), np.float32)])
        self._output, self._workers = PacketOutput(self, decoder, save_to), workers
        self._shapes = (n_users, frame.n_uplink * frame.n_carriers), (n_users, frame.n_carriers)
        self.reserve_output(SINR_BUFFER_ITEMS)

    def begin(self) -> None:
        super().begin()
        self.use_workers(self._workers)
        self._tagger = FrameTagger(self.gateway, 0)
        self._output.begin()

    def end(self) -> None:
        self._output.end()

    def limit(self, first: int, count: int) -> int:
        return 1 if self.input_wiring.ports[0].size >= LARGE_FRAME else count

    def process(self, work: Work) -> None:
        means, done = work.output(0), 0
        self.open_inputs(work)
        while done < work.space and (runs := self.take_next(work.space - done)):
            symbols, sinr = map(unpadded, (run.items for run in runs), self._shapes)
            self._output.decode(runs[0].first, symbols, sinr)
            means[done : done + len(sinr)] = mean_sinr(sinr)
            self._tagger.mark(done, runs[0].first, len(sinr))
            done += len(sinr)
        self.close_inputs(work)
        self.gateway.produce(0, done)

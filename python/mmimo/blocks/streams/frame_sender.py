"""Blocks that turn paired frames into sample streams."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from mmimo.blocks.base.buffers import Port, Work, samples_per_buffer
from mmimo.blocks.streams.frame_block import PairingBlock
from mmimo.blocks.streams.frames import FRAME_INDEX, FrameTagger
from mmimo.blocks.streams.sample_writer import SampleWriter


class FrameSender(PairingBlock):
    """Each frame gives ``length`` samples on each of the outputs ``streams``.

    Optional ``extras`` follow those outputs, with one small item for each frame.
    """

    def __init__(
        self,
        inputs: Sequence[Port],
        streams: Sequence[Port],
        length: int,
        extras: Sequence[Port] = (),
        **optional: Any,
    ) -> None:
        n_streams = len(streams)
        super().__init__(inputs, [*streams, *extras], min_outputs=n_streams, **optional)
        self._n_streams, self._length = n_streams, length
        # The scheduler offers all outputs the same number of items, so extras get as many.
        self.reserve_output(samples_per_buffer(n_streams))

    def make_frames(
        self, first: int, inputs: list[np.ndarray], extras: list[np.ndarray]
    ) -> np.ndarray:
        """Returns (F, n_streams, length) samples, and fills the connected ``extras``."""
        raise NotImplementedError

    def mark_jump(self, first: int) -> None:
        """Tags the first sample of the first frame, and of each frame after a gap."""
        self.writer.tag(FRAME_INDEX, pmt.from_uint64(first))

    def begin(self) -> None:
        super().begin()
        self.writer = SampleWriter(self.gateway, self._n_streams)
        self._extra_ports = range(self._n_streams, self.connected_outputs())
        self._taggers = [FrameTagger(self.gateway, port) for port in self._extra_ports]
        self._expected: int | None = None

    def needs(self, n_inputs: int) -> list[int]:
        return [0] * n_inputs if self.writer.pending else super().needs(n_inputs)

    def process(self, work: Work) -> None:
        wanted, done = self.writer.frames_wanted(work, self._length), 0
        extras = [work.output(port) for port in self._extra_ports]
        self.open_inputs(work)
        while done < wanted and (runs := self.take_next(wanted - done)):
            first, count, inputs = runs[0].first, len(runs[0]), [run.items for run in runs]
            if first != self._expected:
                self.mark_jump(first)
            self._expected = first + count
            written = [extra[done : done + count] for extra in extras]
            self.writer.queue(self.make_frames(first, inputs, written))
            for tagger in self._taggers:
                tagger.mark(done, first, count)
            done += count
        self.writer.flush(work)
        if done:
            self.writer.detach()
        self.close_inputs(work)
        for port in self._extra_ports:
            self.gateway.produce(port, done)

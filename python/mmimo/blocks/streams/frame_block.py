"""Blocks whose inputs are streams of frames, which they pair by frame index."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from mmimo.blocks.base.block import Block
from mmimo.blocks.base.buffers import Port, Work, frames_per_buffer
from mmimo.blocks.streams.frames import FrameReader, FrameTagger, Run, has_retune


class PairingBlock(Block):
    """Reads frames that have the same index on all inputs, and drops those without a partner."""

    # A stream that stays empty must not block the writer of another, who may feed both.
    patience_seconds: float | None = 0.2
    # Inputs from this one on are only drained.
    n_paired: int | None = None

    def make_readers(self, n_inputs: int) -> list[FrameReader]:
        """One for each paired stream, in the order of their ports."""
        return [FrameReader(self.gateway, port) for port in range(n_inputs)[: self.n_paired]]

    def limit(self, first: int, count: int) -> int:
        """How many of ``count`` frames can be processed together; at least one."""
        return count

    def withholds(self) -> bool:
        """Whether the frames that ``limit`` was last asked about are dropped."""
        return False

    def begin(self) -> None:
        self._readers = self.make_readers(self.connected_inputs())
        self._n_read = sum(len(reader.needs) for reader in self._readers)

    def needs(self, n_inputs: int) -> list[int]:
        needs = [need for reader in self._readers for need in reader.needs]
        return needs + [0] * (n_inputs - self._n_read)

    def open_inputs(self, work: Work) -> None:
        for reader in self._readers:
            reader.open(work)

    def take_next(self, most: int) -> list[Run] | None:
        """Up to ``most`` frames of each input, with the same indices. None if there are none."""
        while not self._done and (span := self._next_common()):
            count = self.limit(span[0], min(span[1], most))
            if not self.withholds():
                return [reader.take(count) for reader in self._readers]
            for reader in self._readers:
                reader.skip(count)
        return None

    def _next_common(self) -> tuple[int, int] | None:
        """The first index and the number of the next frames that all inputs have."""
        while True:
            runs = [run for reader in self._readers if (run := reader.peek()) is not None]
            if len(runs) < len(self._readers):
                return None
            first = max(run.first for run in runs)
            if all(run.first == first for run in runs):
                return first, min(map(len, runs))
            for reader, run in zip(self._readers, runs, strict=True):
                if run.first < first:
                    count = min(len(run), first - run.first)
                    self.counts["unpaired"] += count
                    reader.skip(count)

    def close_inputs(self, work: Work) -> None:
        starved = self.stalled and any(reader.peek() is None for reader in self._readers)
        for port, reader in enumerate(self._readers):
            if starved and (dropped := reader.set_aside()):
                text = "dropped frames for which another input brings no partner"
                self.report("unpaired", "warning", text, port=port, count=dropped)
            reader.close()
        for port in range(self._n_read, len(work.available)):
            self.gateway.consume(port, work.available[port])


class FrameBlock(PairingBlock):
    """One frame on each output for each set of paired frames. The first input's tags pass on."""

    def __init__(self, inputs: Sequence[Port], outputs: Sequence[Port], **optional: Any) -> None:
        super().__init__(inputs, outputs, **optional)
        if outputs:
            self.reserve_output(frames_per_buffer(list(outputs)))

    def process_frames(
        self, first: int, inputs: list[np.ndarray], outputs: list[np.ndarray]
    ) -> None:
        """Fills the connected ``outputs``. Each array has the same frames along its first axis."""
        raise NotImplementedError

    def retuned(self) -> None:
        """Called before the first frame after a retune."""

    def begin(self) -> None:
        super().begin()
        n_outputs = self.connected_outputs()
        self._taggers = [FrameTagger(self.gateway, port) for port in range(n_outputs)]

    def process(self, work: Work) -> None:
        outputs = [work.output(port) for port in range(len(work.outputs))]
        done = 0
        self.open_inputs(work)
        space = work.space if outputs else sys.maxsize
        while done < space and (runs := self.take_next(space - done)):
            first, count = runs[0].first, len(runs[0])
            if has_retune(runs[0].tags):
                self.retuned()
            written = [output[done : done + count] for output in outputs]
            self.process_frames(first, [run.items for run in runs], written)
            for tagger in self._taggers:
                tagger.mark(done, first, count, runs[0].tags)
            done += count
        self.close_inputs(work)
        for port in range(len(outputs)):
            self.gateway.produce(port, done)

"""Sample streams that hold whole frames, as runs of consecutive frames."""

from typing import Any

import numpy as np

from mmimo.blocks.base.buffers import Work
from mmimo.blocks.streams.frames import FRAME_INDEX, FrameReader, Run, index_of
from mmimo.core.kernel import native


class SampleReader(FrameReader):
    """Reads ``ports`` in step. A ``frame_index`` tag on the first of them starts a frame.

    Items are (F, len(ports), end - begin): the ``span`` of each frame of ``length`` samples.
    """

    def __init__(
        self, gateway: Any, ports: range, length: int, span: tuple[int, int] | None = None
    ) -> None:
        super().__init__(gateway, ports[0])
        self._ports, self._length, self._span = ports, length, span or (0, length)

    @property
    def needs(self) -> list[int]:
        return [0 if self._backlog else self._length] * len(self._ports)

    def open(self, work: Work) -> None:
        ports = slice(self._ports.start, self._ports.stop)
        available = min(work.available[ports])
        if self._backlog or available < self._length:
            return
        start = self._gateway.nitems_read(self._port)
        tags = self._gateway.get_tags_in_range(self._port, start, start + available, FRAME_INDEX)
        marks = sorted((tag.offset - start, index_of(tag.value)) for tag in tags)
        position = 0
        for edge, index in [*marks, (available, None)]:
            if count := (edge - position) // self._length:
                items = self._copy(work.inputs[ports], available, position, count)
                self._backlog.append(Run(self._next_index, items))
                self._next_index += count
                position += count * self._length
            if index is not None:
                position, self._next_index = edge, index
        for port in self._ports:
            self._gateway.consume(port, position)

    def set_aside(self) -> int:
        return 0  # samples are what the other inputs wait for, so they keep their backpressure

    def _copy(self, buffers: list[Any], available: int, position: int, count: int) -> np.ndarray:
        begin, end = self._span
        items = np.empty((count, len(buffers), end - begin), np.complex64)
        if items.size:
            starts = position + begin + self._length * np.arange(count)
            sizes = np.full(len(buffers), available)
            native.gather(buffers, sizes, np.zeros_like(sizes), starts, items)
        return items

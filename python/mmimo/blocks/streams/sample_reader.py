"""Sample streams that hold whole frames, as runs of consecutive frames."""

from typing import Any

import numpy as np

from mmimo.blocks.base.buffers import Work
from mmimo.blocks.streams.frames import FRAME_INDEX, FrameReader, Run, index_of
from mmimo.core.kernel import native


class SampleReader(FrameReader):
    """Reads ``ports`` in step. A ``frame_index`` tag on the first of them starts a frame.

    Items are (F, len(ports), end - begin): the ``span`` of each frame of ``length`` samples.
    With ``in_pieces`` a frame need not fit the buffers, but more calls are made.
    """

    def __init__(
        self,
        gateway: Any,
        ports: range,
        length: int,
        span: tuple[int, int] | None = None,
        *,
        in_pieces: bool = False,
    ) -> None:
        super().__init__(gateway, ports[0])
        self._ports, self._length, self._span = ports, length, span or (0, length)
        self._least = 1 if in_pieces else length
        self._pieces: list[np.ndarray] = []

    @property
    def needs(self) -> list[int]:
        return [0 if self._backlog else self._least] * len(self._ports)

    def open(self, work: Work) -> None:
        ports = slice(self._ports.start, self._ports.stop)
        available = min(work.available[ports])
        if self._backlog or available < self._least:
            return
        start = self._gateway.nitems_read(self._port)
        tags = self._gateway.get_tags_in_range(self._port, start, start + available, FRAME_INDEX)
        marks = sorted((tag.offset - start, index_of(tag.value)) for tag in tags)
        if self._pieces or available < self._length:
            position = self._take_piece(work.inputs[ports], available, marks)
        else:
            position = self._take_frames(work.inputs[ports], available, marks)
        for port in self._ports:
            self._gateway.consume(port, position)

    def _take_piece(self, buffers: list[Any], available: int, marks: list[tuple[int, int]]) -> int:
        if marks and marks[0][0] == 0:
            self._pieces, self._next_index = [], marks[0][1]
        missing = self._length - sum(piece.shape[2] for piece in self._pieces)
        count = min(available, missing, *(edge for edge, _ in marks if edge))
        self._pieces.append(_copy(buffers, available, np.zeros(1, int), count))
        if count == missing:
            frame, self._pieces = np.concatenate(self._pieces, axis=2), []
            self._backlog.append(Run(self._next_index, frame[..., slice(*self._span)].copy()))
            self._next_index += 1
        return count

    def _take_frames(self, buffers: list[Any], available: int, marks: list[tuple[int, int]]) -> int:
        position, (begin, end) = 0, self._span
        for edge, index in [*marks, (available, None)]:
            if count := (edge - position) // self._length:
                starts = position + begin + self._length * np.arange(count)
                items = _copy(buffers, available, starts, end - begin)
                self._backlog.append(Run(self._next_index, items))
                self._next_index += count
                position += count * self._length
            if index is not None:
                position, self._next_index = edge, index
        return position

    def set_aside(self) -> int:
        return 0  # samples are what the other inputs wait for, so they keep their backpressure


def _copy(buffers: list[Any], available: int, starts: np.ndarray, length: int) -> np.ndarray:
    items = np.empty((len(starts), len(buffers), length), np.complex64)
    if items.size:
        sizes = np.full(len(buffers), available)
        native.gather(buffers, sizes, np.zeros_like(sizes), starts, items)
    return items

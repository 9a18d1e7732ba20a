"""Streams of frames. An item's index follows from the ``frame_index`` tags, never from a count."""

from collections import deque
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
import pmt

from mmimo.blocks.base.buffers import Work
from mmimo.core.checks import InputError

FRAME_INDEX = pmt.intern("frame_index")
RETUNE = pmt.intern("retune")
MAX_BACKLOG_BYTES = 128 << 20


@dataclass
class Run:
    """Consecutive frames. Only the first may carry ``tags``, as (key, value) pairs."""

    first: int
    items: np.ndarray
    tags: list[tuple[Any, Any]] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.items)


def has_retune(tags: list[tuple[Any, Any]]) -> bool:
    return any(pmt.eq(key, RETUNE) for key, _ in tags)


class FrameReader:
    """One input port, as runs of consecutive frames."""

    def __init__(self, gateway: Any, port: int) -> None:
        self._gateway = gateway
        self._port = port
        self._next_index = 0
        self._backlog: deque[Run] = deque()
        self._runs: deque[Run] = deque()
        self._taken = 0
        self._skipped_retune: list[tuple[Any, Any]] = []

    @property
    def needs(self) -> list[int]:
        """For each port that it reads."""
        return [0 if self._backlog else 1]

    def open(self, work: Work) -> None:
        """Splits what has arrived at its tags. Call first in each work call."""
        self._runs.clear()
        count = work.available[self._port]
        if not count:
            return
        items = work.input(self._port)
        start = self._gateway.nitems_read(self._port)
        if not (tags := self._gateway.get_tags_in_range(self._port, start, start + count)):
            self._runs.append(Run(self._next_index, items))
            return
        marks: dict[int, list[tuple[Any, Any]]] = {0: []}
        for tag in tags:
            marks.setdefault(tag.offset - start, []).append((tag.key, tag.value))
        edges = [*sorted(marks), count]
        index = self._next_index
        for begin, end in pairwise(edges):
            others = []
            for key, value in marks[begin]:
                if pmt.eq(key, FRAME_INDEX):
                    index = index_of(value)
                else:
                    others.append((key, value))
            self._runs.append(Run(index, items[begin:end], others))
            index += end - begin

    def peek(self) -> Run | None:
        queue = self._backlog or self._runs
        return queue[0] if queue else None

    def take(self, count: int) -> Run:
        """The first ``count`` frames of the next run."""
        fresh = not self._backlog
        run = _split(self._runs if fresh else self._backlog, count)
        if fresh:
            self._count_as_taken(run)
        run.tags, self._skipped_retune = self._skipped_retune + run.tags, []
        return run

    def skip(self, count: int) -> None:
        """Drops frames. A retune among them moves to the next frame that is taken."""
        tags = self.take(count).tags
        self._skipped_retune = [tag for tag in tags if has_retune([tag])][-1:]

    def set_aside(self) -> int:
        """Copies waiting frames out of the buffer, so that their writer can go on.

        Returns how many of the oldest had to be dropped. One frame stays behind, because GNU
        Radio ends a sink as soon as any of its inputs is both finished and empty.
        """
        while self._runs and (count := len(self._runs[0]) - (len(self._runs) == 1)):
            run = _split(self._runs, count)
            self._count_as_taken(run)
            self._backlog.append(Run(run.first, run.items.copy(), run.tags))
        dropped = 0
        while sum(run.items.nbytes for run in self._backlog) > MAX_BACKLOG_BYTES:
            dropped += len(self._backlog[0])
            self.skip(len(self._backlog[0]))
        return dropped

    def close(self) -> None:
        """Consumes what was taken. Call last in each work call."""
        self._runs.clear()
        if self._taken:
            self._gateway.consume(self._port, self._taken)
            self._taken = 0

    def _count_as_taken(self, run: Run) -> None:
        self._taken += len(run)
        self._next_index = run.first + len(run)


def _split(queue: deque[Run], count: int) -> Run:
    run = queue.popleft()
    if count < len(run):
        queue.appendleft(Run(run.first + count, run.items[count:]))
        run.items = run.items[:count]
    return run


def index_of(value: Any) -> int:
    if pmt.is_uint64(value) or (pmt.is_integer(value) and pmt.to_long(value) >= 0):
        return int(pmt.to_uint64(value))
    raise InputError(f"a frame_index tag holds {pmt.write_string(value)}; it must be a uint64")


class FrameTagger:
    """Writes ``frame_index`` on an output's first item and after every jump."""

    def __init__(self, gateway: Any, port: int) -> None:
        self._gateway = gateway
        self._port = port
        self._expected: int | None = None

    def mark(self, position: int, first: int, count: int, tags: Any = ()) -> None:
        """Frames from ``first`` on will be written ``position`` items behind the write pointer."""
        if first != self._expected:
            tags = [(FRAME_INDEX, pmt.from_uint64(first)), *tags]
        for key, value in tags:
            offset = self._gateway.nitems_written(self._port) + position
            self._gateway.add_item_tag(self._port, offset, key, value)
        self._expected = first + count

"""Writes whole frames to sample streams, in pieces of whatever size the buffers allow."""

from collections import deque
from typing import Any

import numpy as np

from mmimo.blocks.base.buffers import Work
from mmimo.core.kernel import native


class SampleWriter:
    """Serves ``n_ports`` outputs of a block, from ``first_port`` on. ``integers``: as sc16."""

    def __init__(
        self, gateway: Any, n_ports: int, first_port: int = 0, *, integers: bool = False
    ) -> None:
        self._gateway, self._integers = gateway, integers
        self._ports = range(first_port, first_port + n_ports)
        self._n_ports = n_ports
        self._queue: deque[np.ndarray] = deque()
        self._sent = 0
        self._position = 0
        self.pending = 0

    def frames_wanted(self, work: Work, length: int) -> int:
        """How many frames of ``length`` samples to queue now."""
        return max((work.space - self.pending) // length, 0 if self.pending else 1)

    def tag(self, key: Any, value: Any, later: int = 0, *, all_ports: bool = True) -> None:
        """Tags the sample that is ``later`` behind the next one to be queued."""
        for port in self._ports[: None if all_ports else 1]:
            self._gateway.add_item_tag(port, self._position + later, key, value)

    def queue(self, frames: np.ndarray) -> None:
        """``frames`` is (F, n_ports, length), and must not be changed afterwards."""
        if count := frames.shape[0] * frames.shape[2]:
            self._queue.append(frames)
            self.pending += count
            self._position += count

    def detach(self) -> None:
        """Copies what is still queued, if it lies in memory that is not its own."""
        if self._queue and not getattr(self._queue[0].base, "flags", self._queue[0].flags).owndata:
            self._queue[0] = self._queue[0].copy()

    def flush(self, work: Work) -> None:
        if not self._queue:
            return
        if len(self._queue) > 1:
            streams = [part.transpose(1, 0, 2).reshape(self._n_ports, -1) for part in self._queue]
            streams[0], self._sent = streams[0][:, self._sent :], 0
            self._queue = deque([np.concatenate(streams, axis=1)[None]])
        count = min(self.pending, work.space)
        buffers = work.outputs[self._ports.start : self._ports.stop]
        native.scatter(self._queue[0], self._sent, count, buffers, self._integers)
        self._sent += count
        self.pending -= count
        if not self.pending:
            self._queue.clear()
            self._sent = 0
        if self._n_ports == len(work.outputs):
            work.produced = count
        else:
            for port in self._ports:
                self._gateway.produce(port, count)

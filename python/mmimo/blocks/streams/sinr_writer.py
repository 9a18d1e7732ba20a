"""The two SINR outputs that follow a block's symbol streams."""

from typing import Any

import numpy as np
import pmt

from mmimo.blocks.base.buffers import Work
from mmimo.blocks.streams.frames import FRAME_INDEX


def mean_sinr(sinr: np.ndarray) -> np.ndarray:
    """The harmonic mean over the subcarriers: (F, K, S) -> (F, K)."""
    if sinr.shape[2] == 1:
        return sinr[..., 0]
    with np.errstate(divide="ignore"):
        return np.asarray(1 / (1 / sinr).mean(axis=2))


class SinrWriter:
    """Each frame's SINR, as the harmonic mean over the subcarriers; and each subcarrier's.

    Both have items of K floats. The second has S items a frame: GNU Radio offers all outputs the
    same number of items, so a whole frame in one item would starve the symbol streams. Those are
    never fewer than these, so what waits here needs no work call of its own.
    """

    def __init__(self, gateway: Any, n_users: int, n_outputs: int) -> None:
        self._gateway, self._n_users = gateway, n_users
        self._waiting = {
            port: np.empty((0, n_users), np.float32) for port in range(n_users, n_outputs)
        }
        self._expected: int | None = None

    def queue(self, first: int, sinr: np.ndarray) -> None:
        """``sinr`` is (F, K, S)."""
        for port, waiting in self._waiting.items():
            if first != self._expected:
                offset = self._gateway.nitems_written(port) + len(waiting)
                self._gateway.add_item_tag(port, offset, FRAME_INDEX, pmt.from_uint64(first))
            if port > self._n_users:
                items = sinr.transpose(0, 2, 1).reshape(-1, self._n_users)
            else:
                items = mean_sinr(sinr)
            self._waiting[port] = np.concatenate([waiting, items])
        self._expected = first + len(sinr)

    def flush(self, work: Work) -> None:
        for port, waiting in self._waiting.items():
            if count := min(len(waiting), work.space):
                work.output(port)[:count] = waiting[:count]
                self._waiting[port] = waiting[count:]
                self._gateway.produce(port, count)

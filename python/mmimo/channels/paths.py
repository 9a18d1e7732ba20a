"""Wideband channels as paths: H(f, t) = sum_p a_p(t) exp(-j 2 pi f delay_p)."""

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from mmimo.channels.fading import Fading
from mmimo.core import checks
from mmimo.core.checks import InputError


class PathFading(Fading):
    """Each user has P paths, with fixed delays and with amplitudes that move.

    Attributes:
        delays: in seconds, (K, P).
        doppler: the largest Doppler shift, in cycles per frame.
        frame_rate: its own frames per second; None if they are as long as the link's.
    """

    delays: np.ndarray
    doppler: float
    frame_rate: float | None = None
    _next = 0

    @abstractmethod
    def amplitudes(self, frame_index: int, offsets: np.ndarray) -> np.ndarray:
        """(T, M, K, P) complex64, at T ``offsets`` in frames from that frame's pilots."""

    def advance(self, count: int) -> range:
        """The indices of the next ``count`` frames."""
        if self.n_frames is not None and self._next + count > self.n_frames:
            raise InputError(f"the channel has only {self.n_frames} frames")
        self._next += count
        return range(self._next - count, self._next)

    def rewind(self) -> None:
        self._next = 0

    def draw(self, count: int) -> np.ndarray:
        """The next ``count`` frames at the carrier itself, (count, M, K)."""
        return self.draw_at([0.0], count)[:, 0]

    def draw_at(self, frequencies: ArrayLike, count: int) -> np.ndarray:
        """The next ``count`` frames at ``frequencies`` in Hz off the carrier, (count, S, M, K)."""
        hertz = checks.numeric_array("frequencies", frequencies, "iuf").reshape(-1, 1)
        turns = np.exp(-2j * np.pi * hertz * self.delays[:, None]).astype(np.complex64)
        h = np.empty((count, hertz.size, self.n_antennas, self.gains.size), np.complex64)
        for row, index in zip(h, self.advance(count), strict=True):
            paths = np.ascontiguousarray(self.amplitudes(index, np.zeros(1))[0].transpose(1, 2, 0))
            row[...] = (turns @ paths).transpose(1, 2, 0)
        return h

"""The interface of a channel model, and the paper's model."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from mmimo.core import checks
from mmimo.core.limits import MAX_ANTENNAS, MAX_USERS
from mmimo.core.randomness import Stream, complex_normal, generator


class Fading(ABC):
    """A sequence of channels H. It is the same however it is cut into calls of ``draw``.

    Attributes:
        gains: each user's mean |h|^2, (K,).
        n_frames: how many frames there are; None if there is no end.
    """

    n_frames: int | None = None

    def __init__(self, gains: ArrayLike, n_antennas: int) -> None:
        self.gains = checks.levels("gains", gains, MAX_USERS)
        self.n_antennas = checks.integer("n_antennas", n_antennas, 1, MAX_ANTENNAS)

    @abstractmethod
    def draw(self, count: int) -> np.ndarray:
        """The next ``count`` frames, (count, M, K) complex64."""

    @abstractmethod
    def rewind(self) -> None:
        """Goes back to the first frame."""


class RayleighFading(Fading):
    """h_km ~ CN(0, g_k), new in every frame."""

    def __init__(self, gains: ArrayLike, n_antennas: int, *, seed: int = 0) -> None:
        super().__init__(gains, n_antennas)
        self._seed = seed
        self.rewind()

    def rewind(self) -> None:
        self._rng = generator(self._seed, Stream.FADING)

    def draw(self, count: int) -> np.ndarray:
        return complex_normal(self._rng, (count, self.n_antennas, self.gains.size), self.gains)

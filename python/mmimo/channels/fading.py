"""The interface of a channel model, and the paper's model."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from mmimo import checks
from mmimo.limits import MAX_ANTENNAS, MAX_USERS


def generator(seed: int, purpose: int) -> np.random.Generator:
    """A stream of its own for each use of one seed."""
    return np.random.Generator(np.random.SFC64([checks.seed(seed), purpose]))


def complex_normal(
    rng: np.random.Generator, shape: tuple[int, ...], variance: ArrayLike
) -> np.ndarray:
    """CN(0, variance) in complex64. ``variance`` is one number, or one for each last index."""
    parts = rng.standard_normal((*shape[:-1], 2 * shape[-1]), dtype=np.float32)
    deviation = np.sqrt(np.asarray(variance) / 2).astype(np.float32)
    parts *= np.repeat(deviation, 2) if deviation.ndim else deviation
    return parts.view(np.complex64)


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
        self._rng = generator(self._seed, 1)

    def draw(self, count: int) -> np.ndarray:
        return complex_normal(self._rng, (count, self.n_antennas, self.gains.size), self.gains)

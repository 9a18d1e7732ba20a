"""The interface of a channel model, and the paper's model."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_ANTENNAS, MAX_USERS
from mmimo.core.randomness import Stream, complex_normal, generator


def per_user(name: str, values: ArrayLike, count: int, low: float, high: float) -> np.ndarray:
    """One number for all, or one each, as (count,)."""
    array = checks.numeric_array(name, values, "iuf").astype(float)
    if array.shape not in ((), (count,)) or not ((array >= low) & (array <= high)).all():
        raise InputError(
            f"{name} is {checks.shown(values)}; it must be one number or {count}, "
            f"from {low:g} to {high:g}"
        )
    return np.broadcast_to(array, (count,))


def checked_array_shape(shape: ArrayLike | None, n_antennas: int) -> tuple[int, int] | None:
    if shape is None:
        return None
    sides = checks.numeric_array("array_shape", shape, "iuf").ravel()
    if sides.size != 2 or not (sides >= 1).all() or sides.prod() != n_antennas or (sides % 1).any():
        raise InputError(
            f"array_shape is {checks.shown(shape)}; it must be (columns, rows) of {n_antennas} "
            "antennas in all"
        )
    return int(sides[0]), int(sides[1])


class Fading(ABC):
    """A sequence of channels H. It is the same however it is cut into calls of ``draw``.

    Attributes:
        gains: each user's mean |h|^2, (K,).
        n_frames: how many frames there are; None if there is no end.
        n_subcarriers: S, if ``draw`` gives a subcarrier axis.
        array_shape: (columns, rows), if the array is known to be planar.
        description: of a file's channel: which variable and axes were taken.
    """

    n_frames: int | None = None
    description = ""
    n_subcarriers: int | None = None
    array_shape: tuple[int, int] | None = None

    def __init__(self, gains: ArrayLike, n_antennas: int) -> None:
        self.gains = checks.levels("gains", gains, MAX_USERS)
        self.n_antennas = checks.integer("n_antennas", n_antennas, 1, MAX_ANTENNAS)

    @abstractmethod
    def draw(self, count: int) -> np.ndarray:
        """The next ``count`` frames, (count, M, K) complex64, or (count, S, M, K)."""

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

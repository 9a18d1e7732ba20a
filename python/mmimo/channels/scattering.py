"""Spatially correlated fading: each user is seen from a narrow range of angles."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from mmimo.channels.fading import Fading
from mmimo.core import checks
from mmimo.core.kernel import native
from mmimo.core.randomness import Stream, complex_normal, generator

SECTOR_DEGREES = 60.0


class ScatteringFading(Fading):
    """Local scattering at a linear array with half a wavelength between antennas.

    Users lie at random within 60 degrees of broadside. Each one's paths arrive with a Gaussian
    spread of angles, whose standard deviation is ``spread_deg``. The fading is new in every frame.
    """

    def __init__(
        self, gains: ArrayLike, n_antennas: int, spread_deg: float = 10.0, *, seed: int = 0
    ) -> None:
        super().__init__(gains, n_antennas)
        self._spread = np.radians(checks.number("spread_deg", spread_deg, 0, 90))
        self._seed = seed
        directions = generator(seed, Stream.USER_DIRECTIONS).uniform(
            -SECTOR_DEGREES, SECTOR_DEGREES, self.gains.size
        )
        self._directions = np.radians(directions)
        self.rewind()

    @cached_property
    def covariances(self) -> np.ndarray:
        """R_k = E h_k h_k^H, (K, M, M), with g_k on the diagonal."""
        deviations = np.linspace(-5, 5, 16 * self.n_antennas + 1)
        density = np.exp(-(deviations**2) / 2)
        lags = np.arange(self.n_antennas)
        columns = np.array(
            [
                np.exp(1j * np.pi * np.outer(lags, np.sin(centre + self._spread * deviations)))
                @ density
                for centre in self._directions
            ]
        ) * (self.gains[:, None] / density.sum())
        differences = lags[:, None] - lags
        entries = columns[:, abs(differences)]
        return np.where(differences >= 0, entries, entries.conj())

    @cached_property
    def _factors(self) -> np.ndarray:
        values, vectors = np.linalg.eigh(self.covariances)
        roots = vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
        return np.ascontiguousarray(roots.transpose(0, 2, 1), dtype=np.complex64)

    def rewind(self) -> None:
        self._rng = generator(self._seed, Stream.FADING)

    def draw(self, count: int) -> np.ndarray:
        white = complex_normal(self._rng, (count, self.gains.size, self.n_antennas), 1.0)
        h = np.empty((self.gains.size, count, self.n_antennas), np.complex64)
        native.multiply(white.transpose(1, 0, 2), self._factors, h)
        return np.ascontiguousarray(h.transpose(1, 2, 0))

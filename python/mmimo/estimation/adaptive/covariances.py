"""Each user's full spatial covariance: the beams' powers, and those correlations that stand out."""

import numpy as np

from mmimo.estimation.adaptive.beams import to_antennas
from mmimo.estimation.adaptive.filter import Looks
from mmimo.estimation.covariance_filters import positive_part

# A correlation counts from this many times the power that chance gives it.
THRESHOLD = 6.0


class CovarianceLearner:
    def __init__(self, n_users: int, shape: tuple[int, int]) -> None:
        self._shape = shape
        n_beams = shape[0] * shape[1]
        self._sums = np.zeros((n_users, n_beams, n_beams), complex)
        self._count = 0.0

    def add(self, looks: Looks) -> None:
        rows = looks.values.reshape(-1, *self._sums.shape[:2]).swapaxes(0, 1).astype(complex)
        self._sums += rows.swapaxes(1, 2) @ rows.conj()
        self._count += rows.shape[1]

    def fit(self, power: np.ndarray) -> np.ndarray:
        """(K, M, M) at the antennas, from the beams' ``power``. It then halves what it has kept."""
        sample = self._sums / max(self._count, 1)
        self._sums, self._count = self._sums / 2, self._count / 2
        total = np.einsum("kmm->km", sample).real + 1e-30
        strength = abs(sample) ** 2 / (total[:, :, None] * total[:, None, :])
        # Most pairs of beams are uncorrelated, so the median measures chance.
        chance = np.median(strength, axis=(1, 2), keepdims=True) / np.log(2)
        beams = sample * np.maximum(1 - THRESHOLD * chance / np.maximum(strength, 1e-30), 0)
        np.einsum("kmm->km", beams)[...] = power
        half = to_antennas(positive_part(beams), self._shape).conj().swapaxes(1, 2)
        return to_antennas(np.ascontiguousarray(half), self._shape)

"""Each user's full spatial covariance: the beams' powers, and what holds of their correlations."""

import numpy as np

from mmimo.estimation.adaptive.beams import to_antennas, to_beams
from mmimo.estimation.covariance_filters import positive_part
from mmimo.plan import PilotPlan

# A correlation counts by itself from this many times its variance, which chance passes once in 400.
THRESHOLD = 6.0
# Frames go to one of two sums in runs of this length. Their difference measures the variance.
RUN = 64


class CovarianceLearner:
    """Off its diagonal, the covariance of Y u_k is sum_j |x_j^H u_k|^2 R_j. This finds R."""

    def __init__(self, plan: PilotPlan, shape: tuple[int, int]) -> None:
        self._shape, roots = shape, np.sqrt(plan.gains)
        self._combiners = plan.combiners / (roots * np.maximum(1 - plan.nmse, 1e-12))
        mixing = abs((plan.pilots * roots).conj().T @ self._combiners).T ** 2
        norms = np.maximum(np.linalg.norm(mixing, axis=1), 1e-30)
        self._unmixing = np.linalg.pinv(mixing / norms[:, None], 1e-4) / norms
        n_beams = shape[0] * shape[1]
        self._sums = np.zeros((2, plan.n_users, n_beams, n_beams), complex)
        self._counts = np.zeros(2)
        self._frames = 0

    def add(self, Y: np.ndarray) -> None:
        """``Y`` is (F, S, M, N). Frames with a NaN are left out."""
        halves = (self._frames + np.arange(len(Y))) // RUN % 2
        self._frames += len(Y)
        finite = np.isfinite(Y).all(axis=(1, 2, 3))
        for half in range(2):
            if (chosen := Y[finite & (halves == half)]).size:
                beams = to_beams(chosen.reshape(-1, *Y.shape[2:]) @ self._combiners, self._shape)
                columns = np.ascontiguousarray(beams.T)
                self._sums[half] += columns @ columns.conj().swapaxes(1, 2)
                self._counts[half] += len(beams)

    def fit(self, power: np.ndarray) -> np.ndarray:
        """R_k / g_k at the antennas, from the beams' ``power``. It then halves what it has kept."""
        first, second = (
            np.tensordot(self._unmixing, sums / max(count, 1), 1) * (1 - np.eye(power.shape[1]))
            for sums, count in zip(self._sums, self._counts, strict=True)
        )
        self._sums, self._counts = self._sums / 2, self._counts / 2
        sample, scale = (first + second) / 2, (power + 1)[:, :, None] * (power + 1)[:, None, :]
        strength = abs(sample) ** 2 / scale + 1e-30
        variance = (abs(first - second) ** 2 / (4 * scale)).mean(axis=(1, 2), keepdims=True)
        pooled = 1 - variance / strength.mean(axis=(1, 2), keepdims=True)
        beams = sample * np.maximum(np.maximum(1 - THRESHOLD * variance / strength, pooled), 0)
        np.einsum("kmm->km", beams)[...] = power
        half = to_antennas(positive_part(beams), self._shape).conj().swapaxes(1, 2)
        return to_antennas(np.ascontiguousarray(half), self._shape)

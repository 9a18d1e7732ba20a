"""The base of estimators that take each frame by itself, with its uplink data."""

from abc import abstractmethod

import numpy as np

from mmimo.estimation.estimator import Estimator

# A megabyte of data at a time, which stays in the cache.
BATCH_SAMPLES = 1 << 17


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(matrices.swapaxes(-1, -2).conj())


class DataEstimator(Estimator):
    """Scales channels and noise to unit variance, and leaves idle users out."""

    uses_data = True

    @abstractmethod
    def _refine(
        self, Y: np.ndarray, data: np.ndarray, pilots: np.ndarray, amplitudes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """H (F, M, K) and its error variance (F, K), where Y = H pilots^H + noise and
        data = H diag(amplitudes) symbols + noise. ``pilots`` is (F, N, K).
        """

    def _estimate(
        self,
        Y: np.ndarray,
        first_frame: int,
        data: np.ndarray | None,
        h: np.ndarray,
        error_var: np.ndarray,
    ) -> None:
        assert data is not None
        plan, users = self.plan, self.plan.active.nonzero()[0]
        h[...], error_var[...] = 0, plan.gains
        if not users.size:
            return
        deviation, roots = np.sqrt(plan.noise_var), np.sqrt(plan.gains[users])
        pilots = plan.pilots[:, users] * (roots / deviation)
        amplitudes = np.sqrt(plan.data_powers[users]) * (roots / deviation)
        hops = np.repeat(plan.rotations_from(first_frame, len(Y))[:, users], Y.shape[1], axis=0)
        Y, data, h, error_var = (x.reshape(-1, *x.shape[2:]) for x in (Y, data, h, error_var))
        fault, step = self._fault_level, max(BATCH_SAMPLES // data[0].size, 1)
        for start in range(0, len(Y), step):
            rows = np.arange(start, min(start + step, len(Y)))
            good = (abs(np.concatenate([Y[rows], data[rows]], axis=2)) < fault).all(axis=(1, 2))
            h[rows[~good]] = np.nan
            if (rows := rows[good]).size:
                known, unknown = (x[rows].astype(complex) / deviation for x in (Y, data))
                estimate, error = self._refine(
                    known, unknown, pilots * hops[rows, None], amplitudes
                )
                h[np.ix_(rows, np.arange(h.shape[1]), users)] = estimate * roots
                error_var[np.ix_(rows, users)] = error * roots**2

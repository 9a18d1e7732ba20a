"""Estimators without memory: H = Y U, with one N x K matrix U."""

from abc import abstractmethod

import numpy as np

from mmimo.core.kernel import native
from mmimo.estimation.estimator import Estimator
from mmimo.plan import PilotPlan

# The combiners of a whole hopping period are kept if they fit into 32 MB.
MAX_SCHEDULE_ELEMENTS = 1 << 22


def linear_error_var(plan: PilotPlan, combiners: np.ndarray) -> np.ndarray:
    """The error of Y u_k per antenna: sum_i g_i |x_i^H u_k - [i = k]|^2 + noise_var |u_k|^2."""
    leakage = plan.pilots.conj().T @ combiners - np.eye(plan.n_users)
    return plan.gains @ abs(leakage) ** 2 + plan.noise_var * (abs(combiners) ** 2).sum(axis=0)


class LinearEstimator(Estimator):
    full_rank = False

    def __init__(self, plan: PilotPlan, n_antennas: int) -> None:
        super().__init__(plan, n_antennas)
        self.set_plan(plan)

    @staticmethod
    @abstractmethod
    def combiners(plan: PilotPlan) -> np.ndarray:
        """U for the pilots as they are before hopping, (N, K)."""

    def set_plan(self, plan: PilotPlan) -> None:
        super().set_plan(plan)
        combiners = self.combiners(plan)
        self.error_var = linear_error_var(plan, combiners)
        # A phase on pilot k is the same phase on u_k.
        self._precomputed = (
            plan.period == 1 or plan.period * combiners.size <= MAX_SCHEDULE_ELEMENTS
        )
        rotations = plan.rotations[:, None, :] if self._precomputed else np.ones((1, 1, 1))
        self._schedule = np.ascontiguousarray(combiners * rotations, dtype=np.complex64)

    def _estimate(
        self,
        Y: np.ndarray,
        first_frame: int,
        data: np.ndarray | None,
        h: np.ndarray,
        error_var: np.ndarray,
    ) -> None:
        n_frames = len(Y)
        rows = Y.reshape(n_frames, -1, self.plan.n_pilots)
        native.multiply(rows, self._schedule, h.reshape(n_frames, -1, h.shape[-1]), first_frame)
        if not self._precomputed:
            h *= self.plan.rotations_from(first_frame, n_frames)[:, None, None]
        error_var[...] = self.error_var

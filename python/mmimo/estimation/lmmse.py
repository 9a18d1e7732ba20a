"""The paper's estimator, (7) with (9) and (12)."""

import numpy as np

from mmimo.estimation.linear import LinearEstimator
from mmimo.plan import PilotPlan


class LmmseEstimator(LinearEstimator):
    """h_k = Y g_k A^-1 x_k. Since w_k is 1, this is the joint LMMSE estimate of all users."""

    @staticmethod
    def combiners(plan: PilotPlan) -> np.ndarray:
        return plan.combiners

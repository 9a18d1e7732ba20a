"""The paper's "existing algorithm", section III."""

import numpy as np

from mmimo.estimation.linear import LinearEstimator
from mmimo.plan import PilotPlan


class ConventionalEstimator(LinearEstimator):
    """h_k = g_k Y x_k / (g_k P_k + noise_var), as if no one shared the pilot.

    The error variance does count those who share it.
    """

    @staticmethod
    def combiners(plan: PilotPlan) -> np.ndarray:
        return plan.pilots * (plan.gains / (plan.gains * plan.powers + plan.noise_var))

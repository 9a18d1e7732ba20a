"""Least squares, which uses neither the gains nor the noise."""

import numpy as np

from mmimo.estimation.linear import LinearEstimator
from mmimo.plan import PilotPlan


class LeastSquaresEstimator(LinearEstimator):
    """H = Y (X^H)^+. With fewer pilot symbols than users it is the solution of least norm."""

    @staticmethod
    def combiners(plan: PilotPlan) -> np.ndarray:
        return np.linalg.pinv(plan.pilots.conj().T, 1e-10) * plan.active

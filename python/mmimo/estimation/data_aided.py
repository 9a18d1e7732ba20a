"""Soft decisions on the uplink data act as further pilots."""

import numpy as np

from mmimo import checks
from mmimo.estimation.bilinear import Problem, Solver
from mmimo.estimation.data_estimator import DataEstimator
from mmimo.link.constellations import axis_levels
from mmimo.plan import PilotPlan

MAX_ITERATIONS = 1000


class DataAidedEstimator(DataEstimator):
    def __init__(
        self, plan: PilotPlan, n_antennas: int, *, constellation: str = "qpsk", iterations: int = 40
    ) -> None:
        super().__init__(plan, n_antennas)
        self._levels = axis_levels(constellation)
        self.iterations = checks.integer("iterations", iterations, 1, MAX_ITERATIONS)

    def _refine(
        self, Y: np.ndarray, data: np.ndarray, pilots: np.ndarray, amplitudes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        solver = Solver(Problem(Y, data, pilots, amplitudes, self._levels))
        for _ in range(self.iterations):
            solver.step(0.8)
        return solver.h, solver.error_var

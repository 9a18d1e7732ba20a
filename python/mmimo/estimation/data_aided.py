"""Soft decisions on the uplink data act as further pilots."""

import numpy as np

from mmimo.core import checks
from mmimo.core.randomness import Stream, complex_normal, generator
from mmimo.estimation.bilinear import Problem, Solver
from mmimo.estimation.data_estimator import DataEstimator
from mmimo.link.constellations import axis_levels
from mmimo.plan import PilotPlan

MAX_ITERATIONS = 1000
# The share of each step that is taken. Undamped, the iteration oscillates.
DAMPING = 0.8
# How far the second start lies from the first, in standard deviations of the LMMSE error.
START_OFFSET = 0.12


class DataAidedEstimator(DataEstimator):
    """Solves for channel and symbols twice, from starts a little apart.

    A run that has locked onto wrong decisions is as sure of itself as one that is right. So where
    the two disagree, the error variance grows and the estimate falls back towards LMMSE. With
    fewer antennas than active users it is LMMSE.

    Args:
        constellation: that of the data, "qpsk" or "16qam".
        iterations: of each run.
    """

    def __init__(
        self, plan: PilotPlan, n_antennas: int, *, constellation: str = "qpsk", iterations: int = 40
    ) -> None:
        super().__init__(plan, n_antennas)
        self._levels = axis_levels(constellation)
        self.iterations = checks.integer("iterations", iterations, 1, MAX_ITERATIONS)

    def _refine(
        self, Y: np.ndarray, data: np.ndarray, pilots: np.ndarray, amplitudes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        problem = Problem(Y, data, pilots, amplitudes, self._levels)
        offset = complex_normal(
            generator(0, Stream.SECOND_START), (self.n_antennas, len(amplitudes)), START_OFFSET**2
        )
        first, second = Solver(problem), Solver(problem, offset)
        lmmse, lmmse_error = first.h, first.error_var
        if self.n_antennas < len(amplitudes):  # the symbols cannot be told apart
            return lmmse, lmmse_error
        for _ in range(self.iterations):
            first.step(DAMPING)
            second.step(DAMPING)
        change = (first.h + second.h) / 2 - lmmse
        disagreement = (abs(first.h - second.h) ** 2).mean(axis=1)
        shrinkage = np.maximum(1 - disagreement / (2 * (abs(change) ** 2).mean(axis=1) + 1e-30), 0)
        error = (first.error_var + second.error_var) / 2 + disagreement
        return lmmse + shrinkage[:, None] * change, np.minimum(error, lmmse_error)

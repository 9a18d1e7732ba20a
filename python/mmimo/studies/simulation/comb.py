"""The pilots of real-time testbeds, as a baseline: each user has every K-th subcarrier."""

import numpy as np

from mmimo.estimation import Estimator
from mmimo.plan import PilotPlan


class CombEstimator(Estimator):
    """Each user's one measurement in a group of K subcarriers is held for the whole group.

    So that the baseline is fair, a user puts all its energy on its own subcarriers, and the
    measurement is shrunk as LMMSE would. ``error_var`` counts the noise, but not the holding.

    Args:
        plan: with one pilot symbol. Only its gains, powers and noise are used.
    """

    def __init__(self, plan: PilotPlan, n_antennas: int, n_subcarriers: int) -> None:
        super().__init__(plan, n_antennas)
        users, subcarriers = np.arange(plan.n_users), np.arange(n_subcarriers)[:, None]
        owned = subcarriers % plan.n_users == users
        energies = plan.powers * n_subcarriers / owned.sum(axis=0)
        self._pilots = (owned * np.sqrt(energies))[:, None]
        nearest = subcarriers - subcarriers % plan.n_users + users
        self._measured_at = np.where(nearest < n_subcarriers, nearest, nearest - plan.n_users)
        total = plan.gains * energies + plan.noise_var
        self._weights = (plan.gains * np.sqrt(energies) / total).astype(np.float32)
        self._error_var = plan.gains * plan.noise_var / total

    def pilots_at(self, frame_index: int) -> np.ndarray:
        """(S, 1, K), the same in every frame."""
        return self._pilots

    def _estimate(
        self,
        Y: np.ndarray,
        first_frame: int,
        data: np.ndarray | None,
        h: np.ndarray,
        error_var: np.ndarray,
    ) -> None:
        h[...] = Y[..., 0][:, self._measured_at].swapaxes(2, 3) * self._weights
        error_var[...] = self._error_var

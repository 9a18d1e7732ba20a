"""The paper's estimator over all subcarriers at once."""

import numpy as np

from mmimo.core.kernel import native
from mmimo.estimation.wideband.circles import LEAST_NOISE, Circles, Innovations, Prior, tap_shape
from mmimo.estimation.wideband.estimator import Room, Taps, WidebandEstimator, expected_amplitude
from mmimo.plan import PilotPlan


class WidebandLmmseEstimator(WidebandEstimator):
    """h_k = g_k R_k D_k^H C^-1 y for the plan's profiles, as in ``reference.wideband``."""

    def __init__(self, plan: PilotPlan, n_antennas: int) -> None:
        super().__init__(plan, n_antennas)
        self.set_plan(plan)

    def set_plan(self, plan: PilotPlan) -> None:
        super().set_plan(plan)
        profiles, self._unit = self.band.profiles, expected_amplitude(plan)
        shape = tap_shape(self.n_antennas, *profiles.shape)
        self._prior, self._innovations = Prior(shape), Innovations(shape)
        self._circles = Circles(self.band, self.n_antennas, plan.n_pilots)
        energies = plan.gains * plan.powers * plan.active / self._unit**2
        self._prior.variance[..., : profiles.shape[1]] = profiles * energies[:, None]
        self._prior.noise[:] = max(plan.noise_var / (self._unit**2 * self.band.grid), LEAST_NOISE)
        self._first = np.full(plan.n_users, self.band.first_tap)

    def estimate_taps(self, Y: np.ndarray, frame_index: int, room: Room | None = None) -> Taps:
        circles, (n_antennas, n_users, n_taps) = self._circles, self._prior.variance.shape
        circles.fill(Y, self._unit, None)
        circles.place(self.band, frame_index % self.plan.period, self._first)
        shape = n_users, n_antennas, n_taps
        taps = room(shape) if room else np.empty(shape, np.complex64)
        factors = self._unwinding(frame_index, self._unit).astype(np.complex64)
        native.innovate_taps(circles, self._prior, self._innovations, factors, taps)
        errors = self.plan.subcarrier_nmse(frame_index) * self.plan.gains.astype(np.float32)
        return Taps(taps, self._first, errors)

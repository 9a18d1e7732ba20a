"""A Kalman filter for each beam and user. The loop over frames is the kernel's."""

import numpy as np

from mmimo.core.kernel import native
from mmimo.estimation.adaptive.beams import to_antennas, to_beams
from mmimo.estimation.adaptive.filter import ChannelFilter, Looks
from mmimo.estimation.adaptive.model import ChannelModel
from mmimo.plan import PilotPlan

BEAM_GROUP = 16
# Up to this ratio of a beam's pilot energy to the noise, single precision loses nothing.
SINGLE_PRECISION_SNR = 2e4


class BeamFilter(ChannelFilter):
    """``mean`` is (S, state, real or imaginary, K, beams); ``covariance`` is (3, K, beams)."""

    _setting: tuple[np.ndarray, np.ndarray, np.ndarray] | None

    def __init__(
        self, plan: PilotPlan, model: ChannelModel, n_carriers: int, shape: tuple[int, int]
    ) -> None:
        super().__init__(plan, model, n_carriers)
        self.shape = shape
        self._n_beams = shape[0] * shape[1]
        self._take_prior(model)
        self.mean = np.zeros((n_carriers, 2, *self.prior.shape))
        self.covariance = np.zeros((3, *self.prior.shape[1:]))
        self.covariance[::2] = 1

    def _take_prior(self, model: ChannelModel) -> None:
        self.model, self._setting = model, None
        # An odd number of groups, or all users' rows would compete for the same cache sets.
        padded = (-(-self._n_beams // BEAM_GROUP) | 1) * BEAM_GROUP
        self.prior = np.ones((2, len(model.power), padded))
        self.prior[0, :, : self._n_beams] = np.sqrt(model.steady_power)
        self.prior[1, :, : self._n_beams] = model.power - model.steady_power

    def update(
        self, Y: np.ndarray, first: int, h: np.ndarray, error_var: np.ndarray, most_excess: float
    ) -> Looks:
        looks = self.empty_looks(first, len(Y))
        beams, hops = to_beams(Y, self.shape), self.plan.rotations_from(first, len(Y))
        done = self.run(beams, hops, h, error_var, looks, most_excess)
        if done:
            antennas = to_antennas(h[:done], self.shape)
            if not np.may_share_memory(antennas, h):
                h[:done] = antennas
        return looks.head(done)

    def run(
        self,
        beams: np.ndarray,
        hops: np.ndarray,
        h: np.ndarray,
        error_var: np.ndarray,
        looks: Looks,
        most_excess: float,
    ) -> int:
        """``update``, all in the beam domain. Returns the number of frames done."""
        if self._setting is None:
            self._setting = self._choose_precision()
        pilots, turns, prior = self._setting
        return native.filter_beams(
            *(beams, hops.astype(pilots.dtype), self.plan.noise_var**-0.5, self.roots, pilots),
            *(self.model.reflections, turns, prior, self.mean, self.covariance),
            *(h, error_var, *looks[1:], self.look_stride, most_excess),
        )

    def _choose_precision(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        snr = ((abs(self.pilots) ** 2).sum(axis=0) @ self.model.power).max()
        real, complex_ = ("f4", "c8") if snr < SINGLE_PRECISION_SNR else ("f8", "c16")
        self.mean, self.covariance = self.mean.astype(real), self.covariance.astype(real)
        return (
            self.pilots.astype(complex_),
            self.model.turns.astype(complex_),
            self.prior.astype(real),
        )

    def use_pilots(self, plan: PilotPlan) -> None:
        super().use_pilots(plan)
        self._setting = None

    def coast(self, frames: int) -> None:
        step = self.model.transition(frames)
        turn = np.exp(1j * self.model.rotation * frames)[:, None]
        mean = np.einsum("kij,sjkm->sikm", step, self._complex_mean()) * turn
        self.mean[:, :, 0], self.mean[:, :, 1] = mean.real, mean.imag
        known = np.eye(2)[..., None, None] - self.covariance[[[0, 1], [1, 2]],]
        known = np.einsum("kia,abkm,kjb->ijkm", step, known, step)
        self.covariance[...] = 1 - known[0, 0], -known[0, 1], 1 - known[1, 1]

    def forget(self, users: np.ndarray) -> None:
        self.mean[..., users, :] = 0
        self.covariance[:, users] = np.array([1, 0, 1])[:, None, None]

    def rescale(self, factors: np.ndarray) -> None:
        self.mean *= factors[:, None]

    def set_model(self, model: ChannelModel) -> None:
        """With r the old power over the new, both are multiplied by (I + (r - 1) P)^-1."""
        old = self.prior[0]
        self._take_prior(model)
        root = old / self.prior[0]
        p00, p01, p11 = self._proper_covariance()
        change = root**2 - 1
        i00, i01, i11 = 1 + change * p11, -change * p01, 1 + change * p00
        scale = root / (i00 * i11 - i01**2)
        i00, i01, i11 = i00 * scale, i01 * scale, i11 * scale
        level, slope = self.mean[:, 0], self.mean[:, 1]
        level[...], slope[...] = i00 * level + i01 * slope, i01 * level + i11 * slope
        self.covariance[...] = i00 * p00 + i01 * p01, i00 * p01 + i01 * p11, i01 * p01 + i11 * p11
        self.covariance *= root

    def _proper_covariance(self) -> np.ndarray:
        """With eigenvalues from 0 to 1, which rounding may have broken and a new prior needs."""
        p00, p01, p11 = covariance = self.covariance.astype(float)
        middle, radius = (p00 + p11) / 2, np.hypot((p00 - p11) / 2, p01)
        lift = np.maximum(radius - middle, 0)
        covariance[::2] += lift
        return covariance / np.maximum(middle + radius + lift, 1)

    def combined(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        first, second = weights.T[..., None]
        mean = self._complex_mean()
        value = (first * mean[:, 0] + second * mean[:, 1]) * self.prior[0]
        p00, p01, p11 = self.covariance
        error = (first**2 * p00 + 2 * first * second * p01 + second**2 * p11) * self.prior[0] ** 2
        beams = np.ascontiguousarray(value[..., : self._n_beams].swapaxes(1, 2))
        return to_antennas(beams, self.shape), error[:, : self._n_beams].mean(axis=1)

    def _complex_mean(self) -> np.ndarray:
        return self.mean[:, :, 0] + 1j * self.mean[:, :, 1]

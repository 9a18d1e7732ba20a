"""A Kalman filter for each beam and user. The loop over frames is the kernel's."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mmimo.core.kernel import native
from mmimo.estimation.adaptive.beams import to_antennas, to_beams
from mmimo.estimation.adaptive.filter import (
    ChannelFilter,
    Forecast,
    Levels,
    Observations,
    Shares,
    trend,
)
from mmimo.estimation.adaptive.model import ChannelModel
from mmimo.estimation.estimator import Estimate
from mmimo.plan import PilotPlan

# The kernel's kBeamGroup: the lanes of the widest SIMD vector.
BEAM_GROUP = 16
# Up to this ratio of a beam's pilot energy to the noise, 43 dB, single precision loses nothing.
SINGLE_PRECISION_SNR = 2e4


class KernelFilter(NamedTuple):
    """The struct ``BeamFilter`` of include/mmimo/beam_filter.h, which explains each field."""

    n_beams: int
    carrier_stride: int
    input_scale: float
    output_scales: np.ndarray
    pilots: np.ndarray
    reflections: np.ndarray
    rotations: np.ndarray
    amplitudes: np.ndarray
    white_power: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray


class KernelOutput(NamedTuple):
    """The outputs of the struct ``BeamFrame``, each with a frame axis in front."""

    channel: np.ndarray
    observations: np.ndarray
    error_var: np.ndarray
    noise_var: np.ndarray
    energy: np.ndarray
    nis: np.ndarray
    user_nis: np.ndarray
    user_error: np.ndarray


class BeamFilter(ChannelFilter):
    """With user k's predicted channel m_k and its variance d_k in a beam, and y that beam's row,

        S = X diag(d) X^H + I       v_k = (y - m X^H) S^-1 x_k      q_k = x_k^H S^-1 x_k
        h_k = m_k + d_k v_k         error_k = d_k - d_k^2 q_k       observation_k = m_k + v_k / q_k

    The correlation between users' errors is dropped after each frame.

    Attributes:
        shape: the array's, or None to take each antenna as a beam.
        mean: (S, state, real or imaginary, K, padded beams).
        covariance: the elements 00, 01 and 11 of P; (3, K, padded beams).
    """

    _kernel_filter: KernelFilter | None

    def __init__(
        self, plan: PilotPlan, model: ChannelModel, n_carriers: int, shape: tuple[int, int] | None
    ) -> None:
        super().__init__(plan, model, n_carriers)
        self.shape, self._n_beams = shape, model.power.shape[1]
        self._amplitudes = self._padded(np.sqrt(model.correlated_power))
        self.mean = np.zeros((n_carriers, 2, 2, *self._amplitudes.shape))
        self.covariance = np.multiply.outer([1.0, 0, 1], np.ones_like(self._amplitudes))

    def _padded(self, values: np.ndarray) -> np.ndarray:
        # An odd number of groups, or all users' rows would compete for the same cache sets.
        padded = np.ones((len(values), (-(-self._n_beams // BEAM_GROUP) | 1) * BEAM_GROUP))
        padded[:, : self._n_beams] = values
        return padded

    def to_beams(self, values: np.ndarray) -> np.ndarray:
        return values if self.shape is None else to_beams(values, self.shape)

    def to_antennas(self, values: np.ndarray) -> np.ndarray:
        return values if self.shape is None else to_antennas(values, self.shape)

    def update(self, Y: np.ndarray, first: int, out: Estimate) -> Observations:
        seen, found = self._run(self.to_beams(Y), first, out.h)
        antennas = self.to_antennas(out.h)
        if antennas is not out.h and not np.may_share_memory(antennas, out.h):
            out.h[...] = antennas
        out.error_var[...] = found.user_error[:, None]
        return seen

    def _run(
        self, cells: np.ndarray, first: int, channel: np.ndarray
    ) -> tuple[Observations, KernelOutput]:
        """Fills ``channel``, (F, S, C, K)."""
        filter_ = self._for_kernel()
        count, (n_users, n_cells) = len(cells), self.model.power.shape
        n_observed = -(-cells.shape[1] // self.carrier_stride)
        out = KernelOutput(
            channel=channel,
            observations=np.empty((count, n_observed, n_users, n_cells), np.complex64),
            error_var=np.empty((count, n_users, n_cells), np.float32),
            noise_var=np.empty((count, n_users, n_cells), np.float32),
            energy=np.empty((count, n_users, n_cells), np.float32),
            nis=np.empty((count, n_cells), np.float32),
            user_nis=np.empty((count, n_users), np.float32),
            user_error=np.empty((count, n_users), np.float32),
        )
        self.frame_loop()(filter_, cells, self._hops(first, count, filter_.pilots.dtype), out)
        latest = channel[-1].view(np.float32) * self._inverse_root_gains
        self.latest = Forecast(latest.view(np.complex64), out.error_var[-1])
        frames = np.array(range(first, first + count), np.uint64)
        seen = Observations(
            frames, out.observations, out.energy, out.noise_var, out.nis, out.user_nis
        )
        return seen, out

    def _hops(self, first: int, count: int, dtype: np.dtype) -> np.ndarray:
        phase, period = first % self.plan.period, self.plan.rotations
        if phase + count <= len(period):
            return period[phase : phase + count].astype(dtype)
        return self.plan.rotations_from(first, count).astype(dtype)

    def frame_loop(self) -> Callable[..., None]:
        """The loop over frames. The benchmark puts NumPy in its place."""
        return native.filter_beams

    def _for_kernel(self) -> KernelFilter:
        if self._kernel_filter is not None:
            return self._kernel_filter
        model = self.model
        snr = ((abs(self.pilots) ** 2).sum(axis=0) @ model.power).max()
        real, complex_ = ("f4", "c8") if snr < SINGLE_PRECISION_SNR else ("f8", "c16")
        self.mean, self.covariance = self.mean.astype(real), self.covariance.astype(real)
        self._kernel_filter = KernelFilter(
            n_beams=self._n_beams,
            carrier_stride=self.carrier_stride,
            input_scale=self.noise_var**-0.5,
            output_scales=self.root_gains,
            pilots=self.pilots.astype(complex_, order="C"),
            reflections=model.reflections,
            rotations=np.exp(1j * model.rotation).astype(complex_),
            amplitudes=self._amplitudes.astype(real),
            white_power=self._padded(model.power - model.correlated_power).astype(real),
            mean=self.mean,
            covariance=self.covariance,
        )
        return self._kernel_filter

    def use_pilots(self, plan: PilotPlan, levels: Levels) -> None:
        super().use_pilots(plan, levels)
        self._inverse_root_gains = (1 / self.root_gains).astype(np.float32).repeat(2)
        self._kernel_filter = None

    def coast(self, frames: int) -> None:
        step = self.model.transition(frames)
        rotation = np.exp(1j * self.model.rotation * frames)[:, None]
        self._set_mean(np.einsum("kij,sjkm->sikm", step, self._complex_mean()) * rotation)
        p00, p01, p11 = self.covariance
        known = np.einsum("kia,abkm,kjb->ijkm", step, [[1 - p00, -p01], [-p01, 1 - p11]], step)
        self.covariance[...] = 1 - known[0, 0], -known[0, 1], 1 - known[1, 1]

    def forget(self, users: np.ndarray) -> None:
        self.mean[..., users, :] = 0
        self.covariance[:, users] = np.array([1, 0, 1])[:, None, None]

    def multiply(self, factors: np.ndarray) -> None:
        native.multiply_states(self._for_kernel(), factors)

    def widen(self, variance: np.ndarray) -> None:
        native.widen_states(self._for_kernel(), variance)

    def stop_trend(self, shares: Shares) -> None:
        if not shares.delay.any():
            native.stop_trend(self._for_kernel(), shares.gain, shares.phase)
            return
        mean = self._complex_mean()
        amplitudes = self._amplitudes[:, : self._n_beams].astype(self.mean.dtype)
        first, second = (mean * amplitudes).swapaxes(0, 1)
        mean[:, 1] -= trend(first, self._tilted(first), second, shares) * (1 / amplitudes)
        self._set_mean(mean)

    def _tilted(self, values: np.ndarray) -> np.ndarray:
        """Channels, (S, K, C), times each subcarrier's bin."""
        return np.asarray(values * self.bins[:, None, None])

    def set_model(self, model: ChannelModel) -> None:
        old, self._amplitudes = self._amplitudes, self._padded(np.sqrt(model.correlated_power))
        self.model, self._kernel_filter = model, None
        root = old / self._amplitudes
        p00, p01, p11 = self._proper_covariance()
        # R^(1/2) W by the adjugate: a batched solver takes ten times as long.
        change = root**2 - 1
        adjugate = np.array([1 + change * p11, -change * p01, 1 + change * p00])
        w00, w01, w11 = adjugate * (root / (adjugate[0] * adjugate[2] - adjugate[1] ** 2))
        z0, z1 = self.mean[:, 0], self.mean[:, 1]
        z0[...], z1[...] = w00 * z0 + w01 * z1, w01 * z0 + w11 * z1
        self.covariance[...] = w00 * p00 + w01 * p01, w00 * p01 + w01 * p11, w01 * p01 + w11 * p11
        self.covariance *= root

    def _proper_covariance(self) -> np.ndarray:
        """With eigenvalues from 0 to 1, which rounding may have broken and a new prior needs."""
        p00, p01, p11 = covariance = self.covariance.astype(float)
        middle, radius = (p00 + p11) / 2, np.hypot((p00 - p11) / 2, p01)
        lift = np.maximum(radius - middle, 0)
        covariance[::2] += lift
        return covariance / np.maximum(middle + radius + lift, 1)

    def _combined(self, weights: np.ndarray, rotation: np.ndarray) -> Forecast:
        return Forecast(*native.combine_states(self._for_kernel(), weights, rotation))

    def _complex_mean(self) -> np.ndarray:
        """(S, 2, K, C), without the padding."""
        parts = self.mean[..., : self._n_beams]
        mean = np.empty(parts[:, :, 0].shape, np.result_type(parts, np.complex64))
        mean.real, mean.imag = parts[:, :, 0], parts[:, :, 1]
        return mean

    def _set_mean(self, mean: np.ndarray) -> None:
        parts = self.mean[..., : self._n_beams]
        parts[:, :, 0], parts[:, :, 1] = mean.real, mean.imag

"""What a competent user would write in NumPy: batched, in single precision where that will do."""

from collections.abc import Callable

import numpy as np

from mmimo.estimation.adaptive.beam_filter import BeamFilter, KernelFilter, KernelOutput
from mmimo.estimation.adaptive.beams import scipy_transform
from mmimo.estimation.adaptive.filter import ChannelFilter
from mmimo.estimation.adaptive.learner import Learner
from mmimo.estimation.auto import AutoEstimator
from mmimo.plan import PilotPlan


def detect_mmse(
    h: np.ndarray, data: np.ndarray, plan: PilotPlan, error_var: np.ndarray, solve: bool = False
) -> np.ndarray:
    """With ``solve``, the usual way. An explicit inverse is quicker."""
    b = h * np.sqrt(plan.data_powers).astype(np.float32)
    b_h = np.ascontiguousarray(b.conj().swapaxes(1, 2))
    noise = (plan.noise_var + error_var @ plan.data_powers).astype(np.float32)[:, None, None]
    loaded = b_h @ b + noise * np.eye(plan.n_users, dtype=np.float32)
    if solve:
        filters = np.linalg.solve(loaded, b_h)
        return (filters / np.einsum("fkm,fmk->fk", filters, b)[..., None]) @ data
    inverse = np.linalg.inv(loaded)
    bias = 1 - noise * np.einsum("fkk->fk", inverse).real[..., None]
    return ((inverse / bias) @ b_h) @ data


def filter_beams(
    f: KernelFilter, received: np.ndarray, hops: np.ndarray, out: KernelOutput
) -> None:
    """The kernel's loop over frames, batched over the beams, in the precision of ``f``.

    The symbols are those of ``BeamFilter``. The tests hold the kernel to it.
    """
    n_beams, (n_pilots, n_users), real = received.shape[2], f.pilots.shape, f.mean.dtype
    amplitude, white = f.amplitudes[:, :n_beams], f.white_power[:, :n_beams]
    mean, covariance = f.mean[..., :n_beams], f.covariance[..., :n_beams]
    z0, z1 = (mean[:, :, 0] + 1j * mean[:, :, 1]).swapaxes(0, 1)
    p00, p01, p11 = covariance
    k1, k2 = f.reflections.T[..., None]
    k1, k2, c1, c2 = (x.astype(real) for x in (k1, k2, np.sqrt(1 - k1**2), np.sqrt(1 - k2**2)))
    rotation, scales = f.rotations[:, None], f.output_scales.astype(real)
    outer = (f.pilots[:, None] * f.pilots.conj()).reshape(-1, n_users).T.copy().view(real)
    nis = np.empty_like(out.energy)
    for i, (y, hop) in enumerate(zip(received, hops[..., None], strict=True)):
        z0, z1 = rotation * (k1 * z0 + c1 * k2 * z1), rotation * (c1 * z0 - k1 * k2 * z1)
        cross, step = k2 * p01, k2**2 * p11 + c2**2
        p00, p01, p11 = (
            k1**2 * p00 + c1**2 * step + 2 * k1 * c1 * cross,
            k1 * c1 * (p00 - step) + (c1**2 - k1**2) * cross,
            c1**2 * p00 + k1**2 * step - 2 * k1 * c1 * cross,
        )
        d, m = amplitude**2 * p00 + white, amplitude * z0
        S = (d.T @ outer).view(hop.dtype).reshape(-1, n_pilots, n_pilots)
        inverse = np.linalg.inv(S + np.eye(n_pilots, dtype=real))
        q = np.maximum(outer @ inverse.reshape(n_beams, -1).view(real).T, 1e-12 / d)
        residual = np.multiply(y, f.input_scale, dtype=hop.dtype)
        residual -= (m * hop.conj()).swapaxes(1, 2) @ f.pilots.conj().T
        v = ((residual.swapaxes(0, 1) @ inverse).swapaxes(0, 1) @ f.pilots).swapaxes(1, 2) * hop

        observations = m + v / q
        out.channel[i] = (m + d * v).swapaxes(1, 2) * scales
        out.observations[i] = observations[:: f.carrier_stride]
        out.error_var[i], out.noise_var[i] = d - d**2 * q, 1 / q - d
        out.energy[i] = (abs(observations) ** 2).mean(axis=0)
        nis[i] = (abs(v) ** 2).mean(axis=0) / q
        z0, z1 = z0 + amplitude * p00 * v, z1 + amplitude * p01 * v
        weight = amplitude**2 * q
        p00, p01, p11 = p00 - weight * p00**2, p01 - weight * p00 * p01, p11 - weight * p01**2
    explained = out.error_var / out.noise_var
    out.nis[...] = np.einsum("fkc,fkc->fc", explained, nis) / explained.sum(axis=1)
    out.user_nis[...], out.user_error[...] = (
        nis.mean(axis=2),
        out.error_var.mean(axis=2) * scales**2,
    )
    # Without casting, so that a step that slipped into double precision is an error.
    np.copyto(mean, np.moveaxis(np.array([[z0.real, z0.imag], [z1.real, z1.imag]]), 2, 0), "no")
    np.copyto(covariance, np.array([p00, p01, p11]), "no")


class NumpyBeamFilter(BeamFilter):
    def frame_loop(self) -> Callable[..., None]:
        return filter_beams

    def to_beams(self, values: np.ndarray) -> np.ndarray:
        return scipy_transform(values, self.shape, inverse=False) if self.shape else values

    def to_antennas(self, values: np.ndarray) -> np.ndarray:
        return scipy_transform(values, self.shape, inverse=True) if self.shape else values


class NumpyAutoEstimator(AutoEstimator):
    def _start(self, n_carriers: int) -> tuple[ChannelFilter, Learner | None]:
        filter_ = NumpyBeamFilter(self.plan, self._flat_model(), n_carriers, self.array_shape)
        return filter_, super()._start(n_carriers)[1]

"""What a competent user would write in NumPy: batched, in single precision where that will do."""

import numpy as np

from mmimo.estimation.adaptive.beam_filter import BeamFilter
from mmimo.estimation.adaptive.filter import ChannelFilter, Looks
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


class NumpyBeamFilter(BeamFilter):
    """The kernel's loop over frames, batched over the beams. The tests hold the kernel to it."""

    def run(
        self,
        beams: np.ndarray,
        hops: np.ndarray,
        h: np.ndarray,
        error_var: np.ndarray,
        looks: Looks,
        most_excess: float,
    ) -> int:
        n_beams, (n_pilots, n_users) = beams.shape[2], self.pilots.shape
        amplitude, white = self.prior[..., :n_beams]
        mean = self.mean[:, :, 0, :, :n_beams] + 1j * self.mean[:, :, 1, :, :n_beams]
        level, slope = mean[:, 0], mean[:, 1]
        p00, p01, p11 = self.covariance[..., :n_beams]
        k1, k2 = self.model.reflections.T[..., None]
        c1, turn = np.sqrt(1 - k1**2), self.model.turns[:, None]
        outer = (
            (self.pilots[:, None] * self.pilots.conj()).reshape(-1, n_users).T.copy().view(float)
        )
        done = 0
        for received, hop in zip(beams, hops[..., None], strict=True):
            level, slope = (
                turn * (k1 * level + c1 * k2 * slope),
                turn * (c1 * level - k1 * k2 * slope),
            )
            cross, step = k2 * p01, k2**2 * p11 + 1 - k2**2
            p00, p01, p11 = (
                k1**2 * p00 + c1**2 * step + 2 * k1 * c1 * cross,
                k1 * c1 * (p00 - step) + (c1**2 - k1**2) * cross,
                c1**2 * p00 + k1**2 * step - 2 * k1 * c1 * cross,
            )
            prior, predicted = amplitude**2 * p00 + white, amplitude * level
            total = (prior.T @ outer).view(complex).reshape(-1, n_pilots, n_pilots)
            inverse = np.linalg.inv(total + np.eye(n_pilots))
            precision = np.maximum(
                outer @ inverse.reshape(n_beams, -1).view(float).T, 1e-12 / prior
            )
            expected = (predicted * hop.conj()).swapaxes(1, 2) @ self.pilots.conj().T
            residual = (received * self.plan.noise_var**-0.5 - expected).swapaxes(0, 1)
            innovation = ((residual @ inverse).swapaxes(0, 1) @ self.pilots).swapaxes(1, 2) * hop

            seen = prior * precision
            looks.excess[done] = (prior * abs(innovation) ** 2).mean(axis=0).sum(axis=0) / seen.sum(
                axis=0
            )
            if looks.excess[done].mean() > most_excess:
                break
            h[done] = (predicted + prior * innovation).swapaxes(1, 2) * self.roots
            error_var[done] = (prior * (1 - seen)).mean(axis=1) * self.plan.gains
            looks.values[done] = (predicted + innovation / precision)[:: self.look_stride]
            looks.noise[done] = 1 / precision - prior
            level, slope = (
                level + amplitude * p00 * innovation,
                slope + amplitude * p01 * innovation,
            )
            weight = amplitude**2 * precision
            p00, p01, p11 = p00 - weight * p00**2, p01 - weight * p00 * p01, p11 - weight * p01**2
            done += 1
        mean = np.stack([level, slope], axis=1)
        self.mean[:, :, 0, :, :n_beams], self.mean[:, :, 1, :, :n_beams] = mean.real, mean.imag
        self.covariance[..., :n_beams] = p00, p01, p11
        return done


class NumpyAutoEstimator(AutoEstimator):
    def _start(self, n_carriers: int) -> tuple[ChannelFilter, Learner | None]:
        filter_ = NumpyBeamFilter(self.plan, self._flat_model(), n_carriers, self.array_shape)
        return filter_, super()._start(n_carriers)[1]

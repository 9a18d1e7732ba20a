"""One exact Kalman filter over all users, whose covariance all antennas share."""

import numpy as np

from mmimo.estimation.adaptive.filter import ChannelFilter, Looks
from mmimo.estimation.adaptive.model import ChannelModel
from mmimo.plan import PilotPlan

LEAST_SHARE = 1e-10


class JointFilter(ChannelFilter):
    """``mean`` is (2 K, S M) and ``covariance`` is (2 K, 2 K): first states, then second."""

    def __init__(self, plan: PilotPlan, model: ChannelModel, n_carriers: int) -> None:
        super().__init__(plan, model, n_carriers)
        n_users, n_antennas = model.power.shape
        self.mean = np.zeros((2 * n_users, n_carriers * n_antennas), complex)
        self.covariance = np.eye(2 * n_users, dtype=complex)
        self._step = self._transition(1)

    def _transition(self, frames: int) -> np.ndarray:
        turn = np.exp(1j * self.model.rotation * frames)
        blocks = self.model.transition(frames) * turn[:, None, None]
        return np.block([[np.diag(blocks[:, i, j]) for j in range(2)] for i in range(2)])

    def _advance(self, step: np.ndarray) -> None:
        identity = np.eye(len(step))
        self.mean = step @ self.mean
        known = step @ (identity - self.covariance) @ step.conj().T
        self.covariance = identity - (known + known.conj().T) / 2

    def update(
        self, Y: np.ndarray, first: int, h: np.ndarray, error_var: np.ndarray, most_excess: float
    ) -> Looks:
        looks = self.empty_looks(first, len(Y))
        n_pilots, n_users = self.pilots.shape
        amplitude = np.sqrt(self.model.steady_power[:, :1])
        white = self.model.power[:, 0] - self.model.steady_power[:, 0]
        noise = np.eye(n_pilots) * (1 + LEAST_SHARE * (abs(self.pilots) ** 2).sum())
        for f, hop in enumerate(self.plan.rotations_from(first, len(Y))):
            self._advance(self._step)
            sent = (self.pilots * hop).conj()
            with_states = self.covariance[:, :n_users] * amplitude.T
            prior = amplitude * with_states[:n_users] + np.diag(white)
            predicted = amplitude * self.mean[:n_users]
            residual = (
                Y[f].reshape(-1, n_pilots).T / np.sqrt(self.plan.noise_var) - sent @ predicted
            )
            matched = np.linalg.solve(sent @ prior @ sent.conj().T + noise, sent).conj().T
            innovation, precision = matched @ residual, matched @ sent
            correction = prior @ innovation

            before = prior.diagonal().real
            gained = np.einsum("kj,kj->k", prior @ precision, prior.conj()).real
            seen = np.clip(gained / before, LEAST_SHARE, 1 - LEAST_SHARE)
            power = abs(correction) ** 2 / (before * seen.sum())[:, None]
            looks.excess[f] = power.sum(axis=0).mean()
            if looks.excess[f, 0] > most_excess:
                return looks.head(f)
            h[f] = (predicted + correction).T.reshape(h.shape[1:]) * self.roots
            error_var[f] = before * (1 - seen) * self.plan.gains
            values = (predicted + correction / seen[:, None]).reshape(n_users, self.n_carriers, -1)
            looks.values[f] = values[:, :: self.look_stride].swapaxes(0, 1)
            looks.noise[f] = (before * (1 - seen) / seen)[:, None]
            self.mean += with_states @ innovation
            self.covariance -= with_states @ precision @ with_states.conj().T
        return looks

    def coast(self, frames: int) -> None:
        self._advance(self._transition(frames))

    def forget(self, users: np.ndarray) -> None:
        states = np.tile(users, 2)
        self.mean[states] = self.covariance[states] = self.covariance[:, states] = 0
        self.covariance[states, states] = 1

    def rescale(self, factors: np.ndarray) -> None:
        self.mean *= np.tile(factors, 2)[:, None]

    def set_model(self, model: ChannelModel) -> None:
        ratio = np.tile(self.model.steady_power[:, 0] / model.steady_power[:, 0], 2)
        swap = np.eye(len(ratio)) + self.covariance * (ratio - 1)
        root = np.sqrt(ratio)[:, None]
        self.mean = root * np.linalg.solve(swap, self.mean)
        self.covariance = root * np.linalg.solve(swap, self.covariance) * root.T
        self.model = model
        self._step = self._transition(1)

    def combined(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scaled = weights * np.sqrt(self.model.steady_power[:, :1])
        rows = np.hstack([np.diag(column) for column in scaled.T])
        value = (rows @ self.mean).T.reshape(self.n_carriers, -1, len(rows))
        return value, ((rows @ self.covariance) * rows).sum(axis=1).real

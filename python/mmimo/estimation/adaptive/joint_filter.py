"""One exact Kalman filter over all users, whose covariance all antennas share."""

import numpy as np

from mmimo.estimation.adaptive.beams import to_beams
from mmimo.estimation.adaptive.filter import ChannelFilter, Forecast, Observations, Shares, trend
from mmimo.estimation.adaptive.model import ChannelModel
from mmimo.estimation.estimator import Estimate
from mmimo.plan import PilotPlan

# A smaller share of a sum is lost in rounding.
MIN_SHARE = 1e-10


class JointFilter(ChannelFilter):
    """With the predicted channels m, their K x K covariance D, and y an antenna's row of Y,

        v = X^T (X* D X^T + I)^-1 (y - m X^H)^T        h = m + D v

    ``mean`` is (2 K, S M) and ``covariance`` is (2 K, 2 K): first states, then second.
    """

    def __init__(self, plan: PilotPlan, model: ChannelModel, n_carriers: int) -> None:
        super().__init__(plan, model, n_carriers)
        n_users, n_antennas = model.power.shape
        self.mean = np.zeros((2 * n_users, n_carriers * n_antennas), complex)
        self.covariance = np.eye(2 * n_users, dtype=complex)
        self._step = self._transition(1)

    def _transition(self, frames: int) -> np.ndarray:
        rotation = np.exp(1j * self.model.rotation * frames)
        blocks = self.model.transition(frames) * rotation[:, None, None]
        return np.block([[np.diag(blocks[:, i, j]) for j in range(2)] for i in range(2)])

    def _advance(self, step: np.ndarray) -> None:
        identity = np.eye(len(step))
        self.mean = step @ self.mean
        known = step @ (identity - self.covariance) @ step.conj().T
        self.covariance = identity - (known + known.conj().T) / 2

    def update(self, Y: np.ndarray, first: int, out: Estimate) -> Observations:
        n_pilots, n_users = self.pilots.shape
        count, shape = len(Y), self.model.power.shape
        seen = Observations(
            frames=np.uint64(first) + np.arange(count, dtype=np.uint64),
            values=np.empty((count, len(self.observed_carriers), *shape), np.complex64),
            energy=np.empty((count, *shape), np.float32),
            noise_var=np.empty((count, *shape), np.float32),
            nis=np.empty((count, shape[1]), np.float32),
            user_nis=np.empty((count, n_users), np.float32),
        )
        amplitude = np.sqrt(self.model.correlated_power[:, :1])
        white = self.model.power[:, 0] - self.model.correlated_power[:, 0]
        noise = np.eye(n_pilots) * (1 + MIN_SHARE * (abs(self.pilots) ** 2).sum())
        for f, hop in enumerate(self.plan.rotations_from(first, len(Y))):
            self._advance(self._step)
            sent = (self.pilots * hop).conj()
            cross_covariance = self.covariance[:, :n_users] * amplitude.T
            prior = amplitude * cross_covariance[:n_users] + np.diag(white)
            predicted = amplitude * self.mean[:n_users]
            received = Y[f].reshape(-1, n_pilots).T / np.sqrt(self.noise_var)
            matched = np.linalg.solve(sent @ prior @ sent.conj().T + noise, sent).conj().T
            innovation, precision = matched @ (received - sent @ predicted), matched @ sent
            correction = prior @ innovation

            variance = prior.diagonal().real
            gained = np.einsum("kj,kj->k", prior @ precision, prior.conj()).real
            explained = np.clip(gained / variance, MIN_SHARE, 1 - MIN_SHARE)
            power = abs(correction) ** 2 / (variance * explained.sum())[:, None]
            seen.nis[f] = power.sum(axis=0).mean()
            own = np.maximum(precision.diagonal().real, MIN_SHARE / variance)
            seen.user_nis[f] = (abs(innovation) ** 2).mean(axis=1) / own
            out.h[f] = (predicted + correction).T.reshape(out.h.shape[1:]) * self.root_gains
            out.error_var[f] = variance * (1 - explained) * self.gains
            values = (predicted + correction / explained[:, None]).reshape(
                n_users, self.n_carriers, -1
            )
            seen.values[f] = values[:, :: self.carrier_stride].swapaxes(0, 1)
            seen.energy[f] = (abs(values) ** 2).mean(axis=1)
            seen.noise_var[f] = (variance * (1 - explained) / explained)[:, None]
            self.mean += cross_covariance @ innovation
            self.covariance -= cross_covariance @ precision @ cross_covariance.conj().T
        variance = np.repeat((variance * (1 - explained))[:, None], shape[1], axis=1)
        self.latest = Forecast(out.h[-1] / self.root_gains, variance)
        return seen

    def to_beams(self, values: np.ndarray) -> np.ndarray:
        return to_beams(values, (values.shape[-2], 1))

    def at_carriers(self, forecast: Forecast, carriers: np.ndarray) -> Forecast:
        """This filter takes antennas as independent. On a real array, a strong beam's own fading
        would then pass for a step, so half of the error is put where the channel is."""
        mean = self.to_beams(forecast.mean[carriers])
        power = (abs(mean) ** 2).mean(axis=0).T + 1e-30
        profile = power / power.mean(axis=1, keepdims=True)
        return Forecast(mean, forecast.variance * (1 + profile) / 2)

    def coast(self, frames: int) -> None:
        self._advance(self._transition(frames))

    def forget(self, users: np.ndarray) -> None:
        states = np.tile(users, 2)
        self.mean[states] = self.covariance[states] = self.covariance[:, states] = 0
        self.covariance[states, states] = 1

    def multiply(self, factors: np.ndarray) -> None:
        states = np.tile(factors, 2).T
        self.mean = self.mean.reshape(len(states), self.n_carriers, -1) * states[..., None]
        self.mean = self.mean.reshape(len(states), -1)
        # The subcarriers share the covariance, which takes the phases at the band's centre.
        phases = np.exp(1j * np.angle(states[:, len(factors) // 2]))
        self.covariance *= np.outer(phases, phases.conj())

    def widen(self, variance: np.ndarray) -> None:
        first = np.arange(len(variance))
        self.covariance[first, first] += variance * (abs(self.mean[first]) ** 2).mean(axis=1)

    def stop_trend(self, shares: Shares) -> None:
        states = self.mean.reshape(2, self.plan.n_users, self.n_carriers, -1)
        first, second = states.swapaxes(1, 2)
        second -= trend(first, first * self.bins[:, None, None], second, shares)
        self.mean = states.reshape(self.mean.shape)

    def set_model(self, model: ChannelModel) -> None:
        ratio = np.tile(self.model.correlated_power[:, 0] / model.correlated_power[:, 0], 2)
        swap = np.eye(len(ratio)) + self.covariance * (ratio - 1)
        root = np.sqrt(ratio)[:, None]
        self.mean = root * np.linalg.solve(swap, self.mean)
        self.covariance = root * np.linalg.solve(swap, self.covariance) * root.T
        self.model = model
        self._step = self._transition(1)

    def _combined(self, weights: np.ndarray, rotation: np.ndarray) -> Forecast:
        scaled = weights * np.sqrt(self.model.correlated_power[:, :1])
        rows = np.hstack([np.diag(column) for column in scaled.T])
        value = (rows @ self.mean).T.reshape(self.n_carriers, -1, len(rows)) * rotation
        variance = ((rows @ self.covariance) * rows).sum(axis=1).real
        return Forecast(value, np.repeat(variance[:, None], value.shape[1], axis=1))

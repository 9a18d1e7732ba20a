"""The interface between an adaptive estimator and its Kalman filter."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from mmimo.core.band import used_bins
from mmimo.estimation.adaptive.model import ChannelModel
from mmimo.estimation.estimator import Estimate
from mmimo.plan import PilotPlan

# Spread over the band. The learner's time and memory grow with their number.
MAX_OBSERVED_CARRIERS = 4


class Levels(NamedTuple):
    """Each user's gain, (K,), and the noise, as factors on the plan's."""

    gains: np.ndarray
    noise: float

    def times(self, factor: float) -> "Levels":
        return Levels(self.gains * factor, self.noise * factor)


class Observations(NamedTuple):
    """What each of F frames alone says of each channel, with the other users' prediction removed.

    This is the filter's extrinsic information: its noise is independent of the user's channel.

    Attributes:
        frames: their indices, (F,).
        values: the channel over the root of its gain, plus noise, in each beam of the filter's
            ``observed_carriers``; (F, S', K, M).
        energy: the mean of |observation|^2 in each cell, over the whole band; (F, K, C).
        noise_var: the noise's part of it, (F, K, C).
        nis: the normalised innovation squared, which is 1 on average if the model holds; (F, C).
        user_nis: the same for each user, (F, K).
    """

    frames: np.ndarray
    values: np.ndarray
    energy: np.ndarray
    noise_var: np.ndarray
    nis: np.ndarray
    user_nis: np.ndarray


def joined(pieces: list[np.ndarray]) -> np.ndarray:
    """Along the first axis, and read-only. ``np.concatenate`` would hand the interpreter lock to
    the stream's thread and back for each piece, which slows both down.
    """
    values = np.frombuffer(b"".join(piece.tobytes() for piece in pieces), pieces[0].dtype)
    return values.reshape(-1, *pieces[0].shape[1:])


class Forecast(NamedTuple):
    """Channels over the roots of their gains, (S, C, K), and their error variance, (K, C)."""

    mean: np.ndarray
    variance: np.ndarray


class Shares(NamedTuple):
    """From 0 to 1, for each user's gain, phase and delay; all (K,)."""

    gain: np.ndarray
    phase: np.ndarray
    delay: np.ndarray


def trend(first: np.ndarray, tilted: np.ndarray, second: np.ndarray, shares: Shares) -> np.ndarray:
    """What ``stop_trend`` takes from the ``second`` state. All arrays are (S, K, C).

    ``tilted`` is the ``first`` state times each subcarrier's bin.
    """

    def along(direction: np.ndarray) -> np.ndarray:
        norm = np.einsum("skc,skc->k", direction.conj(), direction).real
        return np.asarray(np.einsum("skc,skc->k", direction.conj(), second) / (norm + 1e-30))

    common = along(first)
    common = common.real * shares.gain + 1j * common.imag * shares.phase
    result = first * common[:, None].astype(first.dtype)
    if shares.delay.any():
        result += tilted * (1j * along(tilted).imag * shares.delay)[:, None].astype(first.dtype)
    return np.asarray(result)


class ChannelFilter(ABC):
    """Follows each user's channel in C cells: antennas, beams, or beams and delays.

    Subcarriers share a model and so a covariance. The filter works in units in which the gains and
    the noise are 1: ``pilots`` is X G^(1/2) / sigma. The states' ``mean`` and ``covariance`` are in
    units of the prior.

    Attributes:
        prior: the power that all users start with, for R vectors across subcarriers; (R, M).
        observed_weights: each vector's share in the observed subcarriers, (R,).
        n_cells: C times the subcarriers or subbands that have their own states.
        n_innovations: the independent ones in a frame.
        highest_level: of the ``levels``, and 1 at least.
        latest: the last frame's estimate.
    """

    mean: np.ndarray
    covariance: np.ndarray

    def __init__(self, plan: PilotPlan, model: ChannelModel, n_carriers: int) -> None:
        self.model, self.n_carriers = model, n_carriers
        self.carrier_stride = -(-n_carriers // MAX_OBSERVED_CARRIERS)
        self.bins = used_bins(n_carriers).astype(np.float32)
        self.observed_carriers = np.arange(0, n_carriers, self.carrier_stride)
        n_users, n_cells = model.power.shape
        self.prior, self.observed_weights = np.ones((1, n_cells)), np.ones(1)
        self.n_cells = n_cells * n_carriers
        self.latest = Forecast(np.zeros((n_carriers, n_cells, n_users), np.complex64), model.power)
        self.use_pilots(plan, Levels(np.ones(plan.n_users), 1.0))

    def use_pilots(self, plan: PilotPlan, levels: Levels) -> None:
        self.plan, self.levels = plan, levels
        self.gains, self.noise_var = plan.gains * levels.gains, plan.noise_var * levels.noise
        self.root_gains = np.sqrt(self.gains)
        self.n_innovations = self.n_cells * max(min(plan.n_pilots, int(plan.active.sum())), 1)
        self.highest_level = max(float(levels.gains.max()), levels.noise, 1.0)
        self.pilots = plan.pilots * (self.root_gains / np.sqrt(self.noise_var))

    @property
    def mean_power(self) -> np.ndarray:
        """Each user's on a subcarrier and antenna, over its gain; (K,)."""
        return np.asarray(self.model.power.sum(axis=1) / self.prior.sum())

    def save(self) -> tuple[np.ndarray, np.ndarray, Forecast]:
        return self.mean.copy(), self.covariance.copy(), self.latest

    def restore(self, saved: tuple[np.ndarray, np.ndarray, Forecast]) -> None:
        self.mean[...], self.covariance[...], self.latest = saved

    def forecast(self, ahead: float) -> Forecast:
        """The channel ``ahead`` frames after the last one."""
        model = self.model
        weights = model.predictor(ahead)
        mean, variance = self._combined(weights, np.exp(1j * model.rotation * ahead))
        unknown = 1 - model.correlated_share * (weights**2).sum(axis=1)
        return Forecast(mean, variance + model.power * unknown[:, None])

    def as_estimate(self, forecast: Forecast) -> Estimate:
        """``h`` (S, M, K) and ``error_var`` (S or 1, K), in the units of the samples."""
        h = (forecast.mean * self.root_gains).astype(np.complex64, order="C")
        return Estimate(self.to_antennas(h), forecast.variance.mean(axis=1)[None] * self.gains)

    def at_carriers(self, forecast: Forecast, carriers: np.ndarray) -> Forecast:
        """The forecast in each beam of these subcarriers: (S', M, K) and (K, M)."""
        return Forecast(forecast.mean[carriers], forecast.variance)

    def to_beams(self, values: np.ndarray) -> np.ndarray:
        """Takes the antenna axis, the last but one, to the beams of ``at_carriers``."""
        return values

    def to_antennas(self, values: np.ndarray) -> np.ndarray:
        """Takes that axis from the states' domain to the antennas. It may overwrite ``values``."""
        return values

    @abstractmethod
    def update(self, Y: np.ndarray, first: int, out: Estimate) -> Observations:
        """Fills ``out.h`` (F, S, M, K) and ``out.error_var`` (F, S, K) from ``Y`` (F, S, M, N)."""

    @abstractmethod
    def coast(self, frames: int) -> None:
        """Time updates alone, over frames that were lost: z <- A z, P <- I - A (I - P) A^H."""

    @abstractmethod
    def forget(self, users: np.ndarray) -> None:
        """Sets the states of ``users``, a mask, back to the prior."""

    @abstractmethod
    def multiply(self, factors: np.ndarray) -> None:
        """Multiplies each user's channel by ``factors``, (S or 1, K). Its variance stays."""

    @abstractmethod
    def widen(self, variance: np.ndarray) -> None:
        """Adds to each cell the error of a factor with this ``variance``, (K,)."""

    @abstractmethod
    def stop_trend(self, shares: Shares) -> None:
        """Takes from each user's second state these shares of its trend in gain, phase and delay.

        Once the steps in those are fitted freely, no frame corrects that trend, and it runs away.
        """

    @abstractmethod
    def set_model(self, model: ChannelModel) -> None:
        """Swaps the prior, and keeps the information that the frames so far have added to it.

        With the states' mean z and covariance P, that information is P^-1 - I. With R the old
        prior's power over the new one's, and W = (I + P (R - I))^-1,

            z <- R^(1/2) W z        P <- R^(1/2) W P R^(1/2)
        """

    @abstractmethod
    def _combined(self, weights: np.ndarray, rotation: np.ndarray) -> Forecast:
        """A sum of each user's two states with ``weights`` (K, 2), times ``rotation`` (K,)."""

"""The interface between an adaptive estimator and its Kalman filter."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from mmimo.estimation.adaptive.model import ChannelModel
from mmimo.estimation.estimator import Estimate
from mmimo.plan import PilotPlan

# Spread over the band. The learner's time and memory grow with their number.
MAX_OBSERVED_CARRIERS = 4


class Observations(NamedTuple):
    """What each of F frames alone says of each channel, with the other users' prediction removed.

    This is the filter's extrinsic information: its noise is independent of the user's channel.

    Attributes:
        frames: their indices, (F,).
        values: the channel over the root of the plan's gain, plus noise; (F, S', K, M).
        noise_var: that noise's variance, (F, K, M).
        nis: the normalised innovation squared, which is 1 on average if the model holds; (F, M).
    """

    frames: np.ndarray
    values: np.ndarray
    noise_var: np.ndarray
    nis: np.ndarray

    def head(self, count: int) -> "Observations":
        return Observations(*(part[:count] for part in self))


class ChannelFilter(ABC):
    """Follows S subcarriers, which share a model and so a covariance.

    It works in units in which the plan's gains and noise are 1: ``pilots`` is X G^(1/2) / sigma.
    """

    def __init__(self, plan: PilotPlan, model: ChannelModel, n_carriers: int) -> None:
        self.model, self.n_carriers = model, n_carriers
        self.carrier_stride = -(-n_carriers // MAX_OBSERVED_CARRIERS)
        self.use_pilots(plan)

    def use_pilots(self, plan: PilotPlan) -> None:
        self.plan = plan
        self.root_gains = np.sqrt(plan.gains)
        self.pilots = plan.pilots * (self.root_gains / np.sqrt(plan.noise_var))

    def empty_observations(self, first: int, count: int) -> Observations:
        n_carriers = -(-self.n_carriers // self.carrier_stride)
        n_users, n_beams = self.model.power.shape
        return Observations(
            frames=np.uint64(first) + np.arange(count, dtype=np.uint64),
            values=np.empty((count, n_carriers, n_users, n_beams), np.complex64),
            noise_var=np.empty((count, n_users, n_beams), np.float32),
            nis=np.empty((count, n_beams), np.float32),
        )

    @abstractmethod
    def update(self, Y: np.ndarray, first: int, out: Estimate, max_nis: float) -> Observations:
        """Fills ``out.h`` (F, S, M, K) and ``out.error_var`` (F, K) from ``Y`` (F, S, M, N).

        It stops at the first frame whose mean NIS is over ``max_nis``, and returns the observations
        before it. The states must then be forgotten.
        """

    @abstractmethod
    def coast(self, frames: int) -> None:
        """Time updates alone, over frames that were lost: z <- A z, P <- I - A (I - P) A^H."""

    @abstractmethod
    def forget(self, users: np.ndarray) -> None:
        """Sets the states of ``users``, a mask, back to the prior."""

    @abstractmethod
    def rescale(self, factors: np.ndarray) -> None:
        """Multiplies each user's states."""

    @abstractmethod
    def set_model(self, model: ChannelModel) -> None:
        """Swaps the prior, and keeps the information that the frames so far have added to it.

        The states' mean z and covariance P are in units of the prior, so that information is
        P^-1 - I. With R the old prior's power over the new one's, and W = (I + P (R - I))^-1,

            z <- R^(1/2) W z        P <- R^(1/2) W P R^(1/2)
        """

    @abstractmethod
    def combined(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A sum of each user's two states with ``weights`` (K, 2), in units of the plan's gains.

        Returns its value at the antennas, (S, M, K), and its error variance, (K,).
        """

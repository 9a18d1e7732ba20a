"""The interface between an adaptive estimator and its Kalman filter."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from mmimo.estimation.adaptive.model import ChannelModel
from mmimo.plan import PilotPlan

MOST_LEARNED_CARRIERS = 4


class Looks(NamedTuple):
    """What F frames say of each channel, leaving out the filter's own belief in it.

    Attributes:
        frames: their indices, (F,).
        values: the channel over the root of the plan's gain, plus noise; (F, S', K, M).
        noise: that noise's variance, (F, K, M).
        excess: the innovation's power over its expected value, (F, M).
    """

    frames: np.ndarray
    values: np.ndarray
    noise: np.ndarray
    excess: np.ndarray

    def head(self, count: int) -> "Looks":
        return Looks(*(part[:count] for part in self))


class ChannelFilter(ABC):
    """Follows S subcarriers, which share a model and so a covariance."""

    def __init__(self, plan: PilotPlan, model: ChannelModel, n_carriers: int) -> None:
        self.model, self.n_carriers = model, n_carriers
        self.look_stride = -(-n_carriers // MOST_LEARNED_CARRIERS)
        self.use_pilots(plan)

    def use_pilots(self, plan: PilotPlan) -> None:
        self.plan = plan
        self.roots = np.sqrt(plan.gains)
        self.pilots = np.ascontiguousarray(plan.pilots * (self.roots / np.sqrt(plan.noise_var)))

    def empty_looks(self, first: int, count: int) -> Looks:
        n_carriers = -(-self.n_carriers // self.look_stride)
        n_users, n_beams = self.model.power.shape
        return Looks(
            np.uint64(first) + np.arange(count, dtype=np.uint64),
            np.empty((count, n_carriers, n_users, n_beams), np.complex64),
            np.empty((count, n_users, n_beams), np.float32),
            np.empty((count, n_beams), np.float32),
        )

    @abstractmethod
    def update(
        self, Y: np.ndarray, first: int, h: np.ndarray, error_var: np.ndarray, most_excess: float
    ) -> Looks:
        """Fills ``h`` (F, S, M, K) and ``error_var`` (F, K) from ``Y`` (F, S, M, N).

        It stops at the first frame whose mean excess is over ``most_excess``, and returns the looks
        before it. The states must then be forgotten.
        """

    @abstractmethod
    def coast(self, frames: int) -> None:
        """Moves on over frames that were lost."""

    @abstractmethod
    def forget(self, users: np.ndarray) -> None:
        """Sets the states of ``users``, a mask, back to the prior."""

    @abstractmethod
    def rescale(self, factors: np.ndarray) -> None:
        """Multiplies each user's states."""

    @abstractmethod
    def set_model(self, model: ChannelModel) -> None:
        """Swaps the prior, and keeps what the frames so far have added to it."""

    @abstractmethod
    def combined(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A sum of each user's two states with ``weights`` (K, 2), in units of the plan's gains.

        Returns its value at the antennas, (S, M, K), and its error variance, (K,).
        """

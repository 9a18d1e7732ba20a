"""What is known of the channel's statistics."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

# Not less, or what the states have seen would be lost in rounding when the share grows.
LEAST_STEADY_SHARE = 1e-3
# Two distinct poles that keep next to nothing from one frame to the next.
NO_MEMORY = np.log([1e-3, 2e-3]).astype(complex)


def reflections(log_poles: np.ndarray) -> np.ndarray:
    """The lattice coefficients (k1, k2) of second-order processes, from their poles; (..., 2)."""
    poles = np.exp(log_poles)
    product = poles.prod(axis=-1).real
    return np.stack([poles.sum(axis=-1).real / (1 + product), -product], axis=-1)


def correlation(log_poles: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Those processes' correlation at ``lags`` of 0 or more frames, (..., lags)."""
    poles = np.exp(log_poles)
    share = (reflections(log_poles)[..., 0] - poles[..., 1]) / (poles[..., 0] - poles[..., 1])
    modes = np.exp(log_poles[..., None] * lags)
    return (modes[..., 1, :] + share[..., None] * (modes[..., 0, :] - modes[..., 1, :])).real


@dataclass(frozen=True)
class ChannelModel:
    """In each beam, a user's channel is a second-order process plus a part new in every frame.

    The process has two states of unit variance: its value, and what the frame before adds to it.

    Attributes:
        power: of each user and beam, over the plan's gain; (K, M).
        steady: the process's share of that power, (K,).
        log_poles: (K, 2).
        rotation: the process's mean turn in radians per frame, (K,).
    """

    power: np.ndarray
    steady: np.ndarray
    log_poles: np.ndarray
    rotation: np.ndarray

    @classmethod
    def memoryless(cls, power: np.ndarray) -> "ChannelModel":
        ones = np.ones(len(power))
        return cls(power, LEAST_STEADY_SHARE * ones, np.outer(ones, NO_MEMORY), 0 * ones)

    @cached_property
    def steady_power(self) -> np.ndarray:
        return self.power * self.steady[:, None]

    @cached_property
    def reflections(self) -> np.ndarray:
        return reflections(self.log_poles)

    @cached_property
    def turns(self) -> np.ndarray:
        return np.exp(1j * self.rotation)

    def transition(self, frames: int) -> np.ndarray:
        """What ``frames`` frames do to the states, but for the rotation; (K, 2, 2)."""
        k1, k2 = self.reflections.T
        c1 = np.sqrt(1 - k1**2)
        step = np.array([[k1, c1 * k2], [c1, -k1 * k2]]).transpose(2, 0, 1)
        return np.linalg.matrix_power(step, frames)

    def predictor(self, frames: float) -> np.ndarray:
        """The first row of ``transition``, for any fraction of a frame too; (K, 2)."""
        now, next_ = correlation(self.log_poles, np.array([frames, frames + 1])).T
        k1 = self.reflections[:, 0]
        return np.stack([now, (next_ - k1 * now) / np.sqrt(1 - k1**2)], axis=-1)

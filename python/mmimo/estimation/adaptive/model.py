"""The statistics that the Kalman filters assume of the channel."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

# The least correlated share, -30 dB. With less, rounding would lose what the states hold.
MIN_SHARE = 1e-3
# Two distinct poles that keep 0.3 % of a channel from one frame to the next.
NO_MEMORY = np.log([1e-3, 2e-3]).astype(complex)


def reflections(log_poles: np.ndarray) -> np.ndarray:
    """The reflection coefficients (k1, k2) of AR(2) processes, from their poles; (..., 2).

    k1 = (p1 + p2) / (1 + p1 p2) is the correlation at a lag of one frame, and k2 = -p1 p2.
    """
    poles = np.exp(log_poles)
    product = poles.prod(axis=-1).real
    return np.stack([poles.sum(axis=-1).real / (1 + product), -product], axis=-1)


def correlation(log_poles: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """rho(l) = a p1^l + (1 - a) p2^l, with rho(1) = k1, at l >= 0 frames; (..., lags)."""
    poles = np.exp(log_poles)
    a = (reflections(log_poles)[..., 0] - poles[..., 1]) / (poles[..., 0] - poles[..., 1])
    modes = np.exp(log_poles[..., None] * lags)
    return (modes[..., 1, :] + a[..., None] * (modes[..., 0, :] - modes[..., 1, :])).real


def state_transition(lattice: np.ndarray, frames: int) -> np.ndarray:
    """What ``frames`` frames do to the two states, (K, 2, 2). ``lattice`` is ``reflections``."""
    k1, k2 = lattice.T
    c1 = np.sqrt(1 - k1**2)
    step = np.array([[k1, c1 * k2], [c1, -k1 * k2]]).transpose(2, 0, 1)
    return np.linalg.matrix_power(step, frames)


def state_predictor(log_poles: np.ndarray, frames: float) -> np.ndarray:
    """The weights of the two states in the process so many frames on, fractions too; (K, 2)."""
    now, later = correlation(log_poles, np.array([frames, frames + 1])).T
    k1 = reflections(log_poles)[:, 0]
    return np.stack([now, (later - k1 * now) / np.sqrt(1 - k1**2)], axis=-1)


@dataclass(frozen=True)
class ChannelModel:
    """In each beam, a user's channel is an AR(2) process plus a part that is white over frames.

    Over the root of the plan's gain, with z the process's two states and w white,

        h(f) = sqrt(power share) z_0(f) + sqrt(power (1 - share)) w(f)
        z(f) = exp(j rotation) [[k1, c1 k2], [c1, -k1 k2]] z(f - 1) + noise,   c1^2 = 1 - k1^2

    This is the normalised lattice form (Gray and Markel, 1975), in which z has covariance I.

    Attributes:
        power: of each user and beam, over the plan's gain; (K, M).
        correlated_share: the process's share of that power, (K,).
        log_poles: the logarithms of its poles p1 and p2, (K, 2).
        rotation: its mean Doppler shift in radians per frame, (K,).
    """

    power: np.ndarray
    correlated_share: np.ndarray
    log_poles: np.ndarray
    rotation: np.ndarray

    @classmethod
    def memoryless(cls, power: np.ndarray) -> "ChannelModel":
        ones = np.ones(len(power))
        return cls(power, MIN_SHARE * ones, np.outer(ones, NO_MEMORY), 0 * ones)

    @cached_property
    def correlated_power(self) -> np.ndarray:
        return self.power * self.correlated_share[:, None]

    @cached_property
    def has_memory(self) -> np.ndarray:
        """The users for whom the frame before says more than a quarter of the power, (K,)."""
        return np.asarray(self.correlated_share * self.reflections[:, 0] > 0.5)

    @cached_property
    def reflections(self) -> np.ndarray:
        return reflections(self.log_poles)

    def transition(self, frames: int) -> np.ndarray:
        """What ``frames`` frames do to the states, but for the rotation; (K, 2, 2)."""
        return state_transition(self.reflections, frames)

    @cached_property
    def _nearest_predictors(self) -> list[np.ndarray]:
        """Those that every frame needs."""
        return [self.transition(frames)[:, 0] for frames in (0, 1)]

    def predictor(self, frames: float) -> np.ndarray:
        """The first row of ``transition``, for any fraction of a frame too; (K, 2)."""
        if frames in (0, 1):
            return self._nearest_predictors[int(frames)]
        return state_predictor(self.log_poles, frames)

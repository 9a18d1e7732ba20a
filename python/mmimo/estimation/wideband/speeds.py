"""Learns how fast each user's taps change, from their change since an anchor frame."""

import functools

import numpy as np

from mmimo.core.kernel import native
from mmimo.estimation.adaptive.model import correlation, reflections, state_transition

MOST_LAGS = 32
# From a channel that stands for a minute to one that is new every few frames, in radians a frame.
SPEEDS = np.geomspace(1e-3, 1.5, 30)
# Of the resonances. The first is about Clarke's spectrum.
DAMPINGS = (0.2, 0.7)
# The shares that are new in every frame. A little memory stays, by which users are aligned.
WHITE_SHARES = np.r_[0, np.geomspace(1e-4, 0.3, 10), 0.5, 0.7, 0.85, 0.98]
FIRST_STEADY, FIRST_SPEED = 0.1, 0.1
# The noise that was taken off a change is known to this share of itself.
NOISE_DOUBT = 0.1


def _resonance(speed: np.ndarray | float, damping: float) -> np.ndarray:
    return np.multiply.outer(speed, -damping + np.array([1j, -1j]) * np.sqrt(1 - damping**2))


@functools.cache
def candidates() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Their steady shares (C,), their poles' logarithms (C, 2), and 1 - correlation (C, lags)."""
    first_order = np.stack([-(SPEEDS**2), np.full(SPEEDS.size, -7.0)], axis=1)
    poles = np.concatenate([*(_resonance(SPEEDS, damping) for damping in DAMPINGS), first_order])
    steady, poles = np.repeat(1 - WHITE_SHARES, len(poles)), np.tile(poles, (WHITE_SHARES.size, 1))
    changes = 1 - steady[:, None] * correlation(poles, np.arange(1, MOST_LAGS + 1))
    return steady, poles, changes.astype(np.float32)


class Speeds:
    """Each user's process: its ``steady`` share of the power, (K,), and ``log_poles``, (K, 2).

    Attributes:
        sums: what the kernel adds up at each lag after an anchor, (4, K, lags): the squared change
            less noise, that noise, the power, and the frames.
        next_frame: ``dynamics`` for one frame.
    """

    def __init__(self, n_users: int) -> None:
        self.steady, self.log_poles = np.empty(n_users), np.empty((n_users, 2), complex)
        self.sums = np.empty((4, n_users, MOST_LAGS))
        self.forget(np.ones(n_users, bool))

    def forget(self, users: np.ndarray) -> None:
        self.steady[users], self.log_poles[users] = FIRST_STEADY, _resonance(FIRST_SPEED, 0.7)
        self.sums[:, users] = 0
        self.next_frame = self.dynamics(1)

    def fit(self, kept: float) -> None:
        """Takes the candidate nearest to the changes, in relative terms. Then the sums fade."""
        steady, log_poles, expected = candidates()
        changes, noises, powers, counts = self.sums
        powers = np.maximum(powers, 0.01 * noises + 1e-30)
        seen, doubts = np.clip(changes / powers, 0, 1), NOISE_DOUBT * noises / powers + 1e-7
        weights = np.minimum(counts, 1) / np.arange(1, MOST_LAGS + 1)
        known = weights.any(axis=1)
        best = native.nearest_rows(expected, seen, doubts, weights)[known]
        self.steady[known], self.log_poles[known] = steady[best], log_poles[best]
        self.sums *= kept
        self.next_frame = self.dynamics(1)

    @property
    def coherence(self) -> np.ndarray:
        """Each user's correlation from one frame to the next, (K,)."""
        return self.next_frame[:, 0] * self.steady

    def independent_looks(self, n_frames: float) -> np.ndarray:
        """What a mean power over so many frames is worth, (K,)."""
        lags = np.linspace(0, n_frames - 1, 17)[1:]
        shares = (self.steady[:, None] * correlation(self.log_poles, lags)) ** 2
        return n_frames / (1 + 2 * (n_frames - 1) * (shares * (1 - lags / n_frames)).mean(axis=1))

    def dynamics(self, frames: int) -> np.ndarray:
        """The kernel's ``TapDynamics`` for a step of so many frames, (K, 7)."""
        step = state_transition(reflections(self.log_poles), frames)
        noise = (np.eye(2) - step @ step.swapaxes(1, 2)).reshape(-1, 4)[:, [0, 1, 3]]
        return np.c_[step.reshape(-1, 4), noise].astype(np.float32, order="C")

"""Learns how fast each user's taps change, from their change since an anchor frame."""

import functools

import numpy as np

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
def _candidates() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Their steady shares (C,), their poles' logarithms (C, 2), and 1 - correlation (C, lags)."""
    first_order = np.stack([-(SPEEDS**2), np.full(SPEEDS.size, -7.0)], axis=1)
    poles = np.concatenate([*(_resonance(SPEEDS, damping) for damping in DAMPINGS), first_order])
    steady, poles = np.repeat(1 - WHITE_SHARES, len(poles)), np.tile(poles, (WHITE_SHARES.size, 1))
    changes = 1 - steady[:, None] * correlation(poles, np.arange(1, MOST_LAGS + 1))
    return steady, poles, changes.astype(np.float32)


class Speeds:
    """Each user's process: its ``steady`` share of the power, (K,), and ``log_poles``, (K, 2)."""

    def __init__(self, n_users: int) -> None:
        self.steady, self.log_poles = np.empty(n_users), np.empty((n_users, 2), complex)
        self._changes, self._noises, self._powers, self._counts = np.empty((4, n_users, MOST_LAGS))
        self.forget(np.ones(n_users, bool))

    def forget(self, users: np.ndarray) -> None:
        self.steady[users], self.log_poles[users] = FIRST_STEADY, _resonance(FIRST_SPEED, 0.7)
        for sums in (self._changes, self._noises, self._powers, self._counts):
            sums[users] = 0
        self.next_frame = self.dynamics(1)

    def add(self, lag: int, users: np.ndarray, sums: np.ndarray) -> None:
        """``sums`` is (K, 3), as ``update_taps`` gives them, ``lag`` frames after the anchor."""
        changes, noises, powers = sums[users].T
        self._changes[users, lag - 1] += changes
        self._noises[users, lag - 1] += noises
        self._powers[users, lag - 1] += powers
        self._counts[users, lag - 1] += 1

    def fit(self, kept: float) -> None:
        """Takes the candidate nearest to the changes, in relative terms. Then the sums fade."""
        steady, log_poles, expected = _candidates()
        powers = np.maximum(self._powers, 0.01 * self._noises + 1e-30)
        changes, doubts = np.clip(self._changes / powers, 0, 1), NOISE_DOUBT * self._noises / powers
        weights = np.minimum(self._counts, 1) / np.arange(1, MOST_LAGS + 1)
        for user in np.flatnonzero(weights.any(axis=1)):
            lags = np.flatnonzero(weights[user])
            seen, doubt = changes[user, lags], doubts[user, lags] + 1e-7
            misses = np.log((expected[:, lags] + doubt) / (seen + doubt)) ** 2
            best = np.argmin(misses @ weights[user, lags])
            self.steady[user], self.log_poles[user] = steady[best], log_poles[best]
        for sums in (self._changes, self._noises, self._powers, self._counts):
            sums *= kept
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

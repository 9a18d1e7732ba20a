"""The model behind the taps' filters: powers, speeds and noise, and when it is updated."""

import numpy as np

from mmimo.estimation.wideband.circles import LEAST_NOISE, Circles, Innovations
from mmimo.estimation.wideband.overlap import is_crowded, own_shares, split_by_prior
from mmimo.estimation.wideband.powers import learned_powers
from mmimo.estimation.wideband.speeds import FIRST_STEADY, MOST_LAGS, Speeds
from mmimo.estimation.wideband.state import TINY, TapState
from mmimo.plan import PilotPlan

# The model is updated after this share of its age, and at the latest after so many frames.
INTERVAL_SHARE, LONGEST_INTERVAL = 1 / 5, 128
# An anchor serves for this share of the age, so that slow users get long lags in time.
ANCHOR_SHARE = 1 / 3
# The sums keep this much at each update: two intervals for powers, five for speeds.
POWERS_KEPT, SPEEDS_KEPT = 0.5, 0.8
# The noise in use counts as so many samples of it.
NOISE_TRUST = 30
# The power steps that the first frame gets before its estimate is made.
FIRST_STEPS = 4
# A tap that others drown keeps this much memory, so that ratios stay finite.
LEAST_STEADY = 1e-3


class Learner:
    """Works in the caller's thread at fixed frame counts, so results do not depend on timing.

    Attributes:
        prior: the tap powers that a user starts with, (K, W).
        anchored: the users whose anchor is valid, (K,).
    """

    def __init__(self, state: TapState, prior: np.ndarray) -> None:
        self.state, self.prior, self.speeds = state, prior, Speeds(len(prior))
        self.anchored = np.zeros(len(prior), bool)
        self._age = self._since_update = self._since_anchor = 0
        self._frames_summed, self._separable = 0.0, np.ones(len(prior))
        self._noise_sums = np.zeros((len(state.noise), 2))
        self.restart(~self.anchored)

    def forget(self, users: np.ndarray) -> None:
        """These users' channels have jumped. Their powers are kept."""
        self.state.forget(users, FIRST_STEADY)
        self.speeds.forget(users)
        self.anchored &= ~users
        self._age = 0

    def restart(self, users: np.ndarray, factors: np.ndarray | float = 1.0) -> None:
        """Nothing is known of these users but their prior, times their ``factors``."""
        self.state.power[:, users] = (self.prior * np.reshape(factors, (-1, 1)))[users]
        self.state.energy[:, users] = self.state.evidence[:, users] = 0
        self.forget(users)

    def scale_noise(self, factors: np.ndarray | float) -> None:
        self.state.noise[:] = np.maximum(self.state.noise * factors, LEAST_NOISE)
        self._noise_sums[:] = 0

    def fit_first_frame(self, plan: PilotPlan, circles: Circles, innovations: Innovations) -> None:
        """Learns powers from the frame that ``innovations`` holds, and solves it again."""
        state, users = self.state, np.ones(len(self.prior), bool)
        for _ in range(FIRST_STEPS):
            state.energy[:] = (innovations.values**2).sum(axis=0) * state.power**2
            state.evidence[:] = innovations.precision * state.power
            state.power[:] = self._powers(plan, circles, np.ones(len(users)), 1)
            state.forget(users, FIRST_STEADY)
            innovations.solve(circles, state)
        state.energy[:] = state.evidence[:] = 0

    def _powers(
        self, plan: PilotPlan, circles: Circles, looks: np.ndarray, n_frames: float
    ) -> np.ndarray:
        power = learned_powers(self.state, self.prior, looks, n_frames)
        return split_by_prior(power, self.prior, circles) if is_crowded(plan) else power

    def step(self, frames: int) -> bool:
        """Counts so many frames on. Returns whether this one becomes the anchor."""
        self._since_anchor += frames
        return (
            self._since_anchor >= min(max(ANCHOR_SHARE * self._age, 2), MOST_LAGS) or not self._age
        )

    def add(self, innovations: Innovations, changes: np.ndarray, new_anchor: bool) -> None:
        """Takes a frame's sums. ``changes`` is as ``Speeds.add`` takes it."""
        if self._since_anchor <= MOST_LAGS:
            self.speeds.add(self._since_anchor, self.anchored, changes)
        if new_anchor:
            self._since_anchor, self.anchored = 0, self.prior.any(axis=1)
        self._noise_sums += innovations.noise_sums
        self._age += 1
        self._since_update += 1
        self._frames_summed += 1

    @property
    def coherence(self) -> np.ndarray:
        """The share of each user's amplitude that the filters carry to the next frame, (K,)."""
        return self.speeds.coherence * self._separable

    @property
    def due(self) -> bool:
        return self._since_update >= max(min(int(INTERVAL_SHARE * self._age), LONGEST_INTERVAL), 1)

    def update(self, plan: PilotPlan, circles: Circles) -> None:
        """``circles`` is the last frame's."""
        state, speeds = self.state, self.speeds
        speeds.fit(SPEEDS_KEPT)
        looks = speeds.independent_looks(self._frames_summed)
        power = self._powers(plan, circles, looks, self._frames_summed)
        self._separable[:] = 1
        steady = speeds.steady.astype(np.float32)[:, None]
        if not plan.hopping:
            own = own_shares(power, circles) ** 2 * (not is_crowded(plan))
            steady = steady * np.maximum(own, LEAST_STEADY)
            self._separable = (own * power).sum(axis=(0, 2)) / (power.sum(axis=(0, 2)) + TINY)
        state.set_model(power, steady)
        state.energy *= POWERS_KEPT
        state.evidence *= POWERS_KEPT
        self._frames_summed *= POWERS_KEPT
        found, expected = self._noise_sums.T + NOISE_TRUST
        self.scale_noise(found / expected)
        self._since_update = 0

"""The model behind the taps' filters: powers, speeds and noise, and when it is updated."""

from collections.abc import Callable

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
        heard, anchored: the users that have a prior, and those whose anchor is valid; (K,).
        coherence: the share of each user's amplitude that the filters carry to the next frame.
        age: the frames since the start, or since a user was last forgotten.
        due: whether ``update`` should come before the next frame.
        noise_sums: the innovations', summed since the last update.
    """

    def __init__(self, state: TapState, prior: np.ndarray) -> None:
        self.state, self.speeds, self.coherence = state, Speeds(len(prior)), np.zeros(len(prior))
        self.heard, self.anchored = np.zeros(len(prior), bool), np.zeros(len(prior), bool)
        self.set_prior(prior)
        self.age = self._since_update = self._since_anchor = 0
        self._frames_summed, self._separable = 0.0, np.ones(len(prior))
        self.noise_sums = np.zeros((len(state.noise), 2))
        self.restart(~self.anchored)

    def set_prior(self, prior: np.ndarray) -> None:
        self.prior, self.heard[:] = prior, prior.any(axis=1)

    def forget(self, users: np.ndarray) -> None:
        """These users' channels have jumped. Their powers are kept."""
        self.state.forget(users, FIRST_STEADY)
        self.speeds.forget(users)
        self.anchored &= ~users
        self.coherence[:] = self.speeds.coherence * self._separable
        self.age, self.due = 0, self._since_update > 0

    def restart(self, users: np.ndarray, factors: np.ndarray | float = 1.0) -> None:
        """Nothing is known of these users but their prior, times their ``factors``."""
        self.state.power[:, users] = (self.prior * np.reshape(factors, (-1, 1)))[users]
        self.state.energy[:, users] = self.state.evidence[:, users] = 0
        self.forget(users)

    def scale_noise(self, factors: np.ndarray | float) -> None:
        self.state.noise[:] = np.maximum(self.state.noise * factors, LEAST_NOISE)
        self.noise_sums[:] = 0

    def fit_first_frame(
        self,
        plan: PilotPlan,
        circles: Circles,
        innovations: Innovations,
        solve: Callable[[], object],
    ) -> None:
        """Learns powers from the frame that ``innovations`` holds, and has it solved again."""
        state, users = self.state, np.ones(len(self.prior), bool)
        for _ in range(FIRST_STEPS):
            state.energy[:] = (innovations.values**2).sum(axis=0) * state.power**2
            state.evidence[:] = innovations.precision * state.power
            state.power[:] = self._powers(plan, circles, np.ones(len(users)), 1)
            state.forget(users, FIRST_STEADY)
            solve()
        state.energy[:] = state.evidence[:] = 0

    def _powers(
        self, plan: PilotPlan, circles: Circles, looks: np.ndarray, n_frames: float
    ) -> np.ndarray:
        power = learned_powers(self.state, self.prior, looks, n_frames)
        return split_by_prior(power, self.prior, circles) if is_crowded(plan) else power

    def anchoring(self, gap: int) -> tuple[int, bool]:
        """A frame's lag, if it is ``gap`` after the last, and whether it becomes the anchor."""
        age, lag = self.age, self._since_anchor + gap
        return lag, lag >= MOST_LAGS or (lag >= 2 and lag >= ANCHOR_SHARE * age) or not age

    def count_frame(self, lag: int, new_anchor: bool) -> None:
        self.age, self._since_anchor = self.age + 1, 0 if new_anchor else lag
        self._since_update += 1
        self._frames_summed += 1
        self.due = self._since_update >= min(int(INTERVAL_SHARE * self.age), LONGEST_INTERVAL)

    def update(self, plan: PilotPlan, circles: Circles) -> None:
        """``circles`` is the last frame's."""
        state, speeds = self.state, self.speeds
        speeds.fit(SPEEDS_KEPT)
        looks = speeds.independent_looks(self._frames_summed)
        power = self._powers(plan, circles, looks, self._frames_summed)
        self._separable[:] = 1
        own = None
        if not plan.hopping:
            own = own_shares(power, circles) ** 2 * (not is_crowded(plan))
            self._separable = np.einsum("mkd,mkd->k", own, power) / (power.sum(axis=(0, 2)) + TINY)
            np.maximum(own, LEAST_STEADY, out=own)
        state.set_model(power, speeds.steady, own, POWERS_KEPT)
        self.coherence[:] = speeds.coherence * self._separable
        self._frames_summed *= POWERS_KEPT
        found, expected = self.noise_sums.T + NOISE_TRUST
        self.scale_noise(found / expected)
        self._since_update, self.due = 0, False

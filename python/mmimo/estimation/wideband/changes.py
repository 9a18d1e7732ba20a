"""Change detection: a user that appears, a channel that jumps, or another noise level.

The innovations of a frame are compared with their expected power. Where they are far off, the model
is loosened step by step, and the frame is solved again each time.
"""

from typing import Any

import numpy as np

from mmimo.core.kernel import native
from mmimo.estimation.wideband.circles import Innovations
from mmimo.estimation.wideband.learner import Learner

# A user's innovations may have this many times their expected power. tap_tracker.h has the noise's
# limit, and what chance adds to both.
USER_LIMIT = 3.0
# A user with less than this share of its prior power counts as absent.
ABSENT_SHARE = 0.1
MOST_ROUNDS = 5


def user_limits(learner: Learner, innovations: Innovations) -> np.ndarray:
    """The largest ``innovations.excess`` that is no change, (K,)."""
    return np.where(learner.heard, USER_LIMIT + native.CHANCE / innovations.n_samples, np.inf)


def solve_through_changes(learner: Learner, innovations: Innovations, kernel: Any) -> np.ndarray:
    """Has the tracker's ``kernel`` solve its frame anew until the model fits.

    Returns the users that it forgot.
    """
    forgotten, excess = np.zeros_like(learner.heard), innovations.excess
    for _ in range(MOST_ROUNDS):
        changed = excess > user_limits(learner, innovations)
        if (news := changed & ~forgotten).any():
            forgotten |= news
            learner.forget(news)
            learner.restart(news & (_power_shares(learner) < ABSENT_SHARE))
        elif kernel.noise_is_off and (ratio := _noise_ratio(innovations)) != 1:
            learner.scale_noise(ratio)
        elif changed.any():
            learner.restart(
                changed, np.maximum(_power_shares(learner), 1) * np.sqrt(excess / USER_LIMIT)
            )
        else:
            break
        kernel.solve()
    return forgotten


def _power_shares(learner: Learner) -> np.ndarray:
    """Each user's learned power over its prior, (K,)."""
    learned = learner.state.power.sum(axis=2).mean(axis=0)
    return learned / np.maximum(learner.prior.sum(axis=1), 1e-30)


def _noise_ratio(innovations: Innovations) -> float:
    """By how much the noise has changed; 1 if that is little."""
    # A user changes only some taps, and the noise changes them all.
    typical = np.median(((innovations.values**2).sum(axis=0) / innovations.precision).mean(axis=0))
    ratio = max(float(typical), 1e-6)
    return ratio if max(ratio, 1 / ratio) > native.NOISE_LIMIT else 1.0

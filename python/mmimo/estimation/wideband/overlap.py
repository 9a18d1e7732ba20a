"""Users that do not hop. The same taps overlap in every frame, so only their sum can be learned."""

import numpy as np

from mmimo.core.kernel import native
from mmimo.estimation.wideband.circles import Circles
from mmimo.estimation.wideband.state import TINY
from mmimo.plan import PilotPlan

# A code is crowded if its users' prefixes exceed the symbol by this factor. Up to there, overlaps
# are those of weak tails, which learning may settle either way.
CROWDED = 1.2
# Each step at least halves the distance to the scales that are sought.
FITTING_STEPS = 6


def is_crowded(plan: PilotPlan) -> bool:
    """Whether users overlap so much, and always alike, that memory would fix a wrong guess."""
    band = plan.band
    assert band is not None
    most_users = np.bincount(band.codes[0], plan.active).max()
    return not plan.hopping and bool(most_users * band.cp_len > CROWDED * band.fft_size)


def own_shares(power: np.ndarray, circles: Circles) -> np.ndarray:
    """Each tap's share of the power of all taps that lie at its place, (M, K, W)."""
    return power / (native.sums_by_place(power, circles) + TINY)


def split_by_prior(power: np.ndarray, prior: np.ndarray, circles: Circles) -> np.ndarray:
    """Keeps the sum of ``power`` at each place, and deals it out by the priors, (K, W).

    Each user's prior is scaled by its gain's share of the whole over what it then gets. Scaling
    until the two are equal would chase the fading.
    """
    sums = native.sums_by_place(power, circles)
    mean_sums, scales = sums.mean(axis=0), np.ones((1, len(prior), 1), np.float32)
    wanted = prior.sum(axis=1) * power.sum() / (len(power) * prior.sum() + TINY)
    for _ in range(FITTING_STEPS):
        dealt = (own_shares(scales * prior, circles)[0] * mean_sums).sum(axis=1)
        scales = np.sqrt(scales * ((wanted + TINY) / (dealt + TINY))[:, None])
    return own_shares(scales * prior, circles) * sums

"""Learns each tap's power in each beam."""

import numpy as np

from mmimo.estimation.wideband.state import TINY, TapState

# No tap falls below this share of the prior's, so that new paths are found.
FLOOR = 1e-4
# Where a frame says less than this about a tap, rounding rules the sums and its power stays.
SLIGHT_EVIDENCE = np.float32(1e-5)
# A deviation counts by what it exceeds so many times the variance that chance gives it.
# A single tap, of which there are many to choose from, needs the larger margin.
MARGIN, SURE_MARGIN = 1.2, 2.5
# About so many neighbouring taps fade together, as the grid is finer than the resolution.
CORRELATED_TAPS = 1.5
# One step shows only part of a weak tap's deviation, so its dispersion counts so many times.
OWN_WEIGHT = 4.0
# A profile's tap grows by at most this factor in one step.
MOST_STEP = 1e4
# In the dispersion, a tap that deviates by more than so many times its power counts as that.
OUTLIER = 10.0


def learned_powers(
    state: TapState, prior: np.ndarray, looks: np.ndarray, n_frames: float
) -> np.ndarray:
    """One fixed-point step towards the most likely powers, (M, K, W).

    A tap's power is measured as its estimate's energy over the share that the estimate explains
    (MacKay's update). The result is a delay profile times a beam pattern, and then each tap's own
    deviation from that. Each of the three counts only as far as it stands out from chance.

    Args:
        prior: the powers that were assumed at the start, (K, W).
        looks: the independent looks that the sums are worth, (K,).
        n_frames: the frames in the sums.
    """
    measured = (state.energy + SLIGHT_EVIDENCE * state.power) / (state.evidence + SLIGHT_EVIDENCE)
    measured *= prior > 0  # a step in delay may have left means in the window's padding
    evidence = state.evidence / np.float32(n_frames)

    profiles = _profiles(state.power, measured, evidence, looks)
    patterns = _patterns(measured, profiles, looks)
    separable = patterns.T[..., None] * profiles + TINY
    excess = np.minimum(measured / separable - 1, OUTLIER) ** 2
    dispersion = np.einsum("mkd,mkd->k", excess, evidence) / (evidence.sum(axis=(0, 2)) + TINY)
    weights = (
        evidence
        * OWN_WEIGHT
        * np.maximum(dispersion * looks - MARGIN, 0).astype(np.float32)[:, None]
    )
    return np.maximum((separable + weights * measured) / (1 + weights), FLOOR * prior)


def _profiles(
    power: np.ndarray, measured: np.ndarray, evidence: np.ndarray, looks: np.ndarray
) -> np.ndarray:
    """The mean over the beams, (K, W). A user's taps count together, or one that is sure alone."""
    old = power.mean(axis=0) + TINY
    steps = np.minimum(measured.mean(axis=0) / old, MOST_STEP) - 1
    shares = power / (len(power) * old)
    chance = np.einsum("mkd,mkd->kd", shares, shares) / looks[:, None].astype(np.float32)
    alone = 1 - SURE_MARGIN * chance / (steps**2 + TINY)
    return old * (1 + steps * np.maximum(_significant(steps, chance, evidence.mean(axis=0)), alone))


def _patterns(measured: np.ndarray, profiles: np.ndarray, looks: np.ndarray) -> np.ndarray:
    """Each beam's power over the mean, (K, M)."""
    totals = measured.sum(axis=2).T
    deviations = totals / (totals.mean(axis=1, keepdims=True) + TINY) - 1
    shares = profiles / (profiles.sum(axis=1, keepdims=True) + TINY)
    chance = (shares**2).sum(axis=1) * CORRELATED_TAPS / looks
    return 1 + deviations * _significant(deviations, chance[:, None], np.ones_like(deviations))


def _significant(deviations: np.ndarray, chance: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """James and Stein's factor on each user's row of ``deviations``, (K, 1)."""
    found, expected = (
        (weights * part).sum(axis=1, keepdims=True) for part in (deviations**2, chance)
    )
    return np.maximum(1 - MARGIN * expected / (found + TINY), 0).astype(np.float32)

"""Faults that show in powers alone: no signal, a wrong level, and ports that hear nothing."""

from functools import lru_cache

import numpy as np
from scipy.special import gammaincinv

from mmimo.plan import PilotPlan
from mmimo.receiving.findings import Finding, decibels
from mmimo.receiving.statistics import mean, median

# The chance that fading alone keeps a still channel beyond a threshold.
FADE_CHANCE = 1e-4
# A level is wrong from 6 dB over the plan's and from 10 dB under it. Few users fade further
# together, but never count as fading beyond 18 dB.
LEVEL_OVER, LEVEL_UNDER, DEEPEST_FADE = 4.0, 0.1, 1 / 64
# In a distributed array a sound antenna may be 15 dB under the others, and fade on top of that.
WEAK_ANTENNA = 1 / 32
DEAD_SHARE = 1e-6
MOST_DIVERSITY = 10.0


def planned_signal(plan: PilotPlan) -> float:
    """The users' power at one antenna, per symbol."""
    return float(plan.gains @ plan.data_powers)


def effective_users(plan: PilotPlan) -> float:
    """How many equal users would fade as the plan's do together."""
    powers = plan.gains * plan.data_powers
    return float(1 / ((powers / powers.sum()) ** 2).sum())


@lru_cache(maxsize=16)
def _fading_range(diversity: float) -> tuple[float, float]:
    """The least and the most share of its mean that a level has."""
    low, high = gammaincinv(diversity, [FADE_CHANCE, 1 - FADE_CHANCE]) / diversity
    return low, high


def judge_level(plan: PilotPlan, power: float, noise: float, unexplained: float) -> Finding | None:
    """From a port's mean ``power`` in the pilots, and the ``noise`` and interference in that.

    ``unexplained`` is the power that is known not to be the users', or that does not look it.
    """
    planned = planned_signal(plan)
    low, high = _fading_range(2 * effective_users(plan))  # even a narrow beam has about two paths
    faded = planned * min(max(low, DEEPEST_FADE), LEVEL_UNDER)
    # Near the noise, a fade looks the same. The two powers agree to about 15 %.
    absent = power <= 1.5 * unexplained and max(power - unexplained, 0) + 0.15 * power < faded
    if absent and power < (planned + plan.noise_var) / 2:
        return Finding("no_signal")
    signal, doubt = power - noise, noise / 2
    if signal - doubt > planned * max(high, LEVEL_OVER):
        return Finding("level_high", excess_db=decibels(signal / planned))
    if signal + doubt < faded:
        return Finding("level_low", excess_db=decibels(max(signal, doubt) / planned))
    return None


def silent_ports(
    plan: PilotPlan, powers: np.ndarray, signals: np.ndarray, errors: np.ndarray, noise: float
) -> dict[int, str]:
    """The ports that hear nothing but their own noise, or not even that, with the cause.

    A port's power tells that only far above the noise. Nearer to it, what tells is that its data
    has nothing in common with what its pilots and the other ports predict.

    Args:
        powers: in the pilots, (F, M).
        signals, errors: a ``Residual``'s ``port_signal`` and ``port_error``, (any, M).
    """
    power = mean(powers, 0)
    usual = median(power)
    if power.min() >= usual / 4:
        return {}
    silent = (power < _deepest_share(plan, power) * usual) & (power < 2 * noise)
    if len(signals) >= 8:
        signal = signals.mean(axis=0)
        most = signal.clip(0) + 3 * signals.std(axis=0) / np.sqrt(len(signals))
        unheard = most < _deepest_share(plan, signal) * median(signal)
        silent |= unheard & (most < errors.mean(axis=0) / 4) & (power < usual / 4)
    dead = power < DEAD_SHARE * usual
    return {int(m): "dead" if dead[m] else "unplugged" for m in np.flatnonzero(silent | dead)}


def _deepest_share(plan: PilotPlan, levels: np.ndarray) -> float:
    """The least share of the usual level that a weak antenna in a fade may have."""
    diversity = effective_users(plan)
    if len(levels) >= 6 and (usual := median(levels)) > 0:
        # Time and frequency average fading out too, which shows as ports that are alike. The
        # deviation of a level is 1 / sqrt(diversity); twice the measured one is assumed.
        deviation = 2 * 1.48 * median(abs(levels / usual - 1))
        diversity = max(diversity, 1 / max(deviation**2, 1 / MOST_DIVERSITY))
    diversity = min(diversity, MOST_DIVERSITY)
    return float(WEAK_ANTENNA * gammaincinv(diversity, FADE_CHANCE) / diversity)

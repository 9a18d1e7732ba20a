"""What some frames' steps say of the oscillators. A ``history`` is ``Steps`` with a frame axis."""

from typing import NamedTuple

import numpy as np

from mmimo.estimation.adaptive.alignment import Steps

# Fewer frames give no statistics, and a long history outlasts a filter's settling.
MIN_HISTORY, LONG_HISTORY = 6, 24
# A filter that is settling takes steps of its own: up to this median square, 0.17 radians, or up to
# this many times the significant size.
SETTLING_SCATTER, SETTLING_EVIDENCE = 0.03, 4.0
# Steps are real if their median square is this many times their variance; by chance it is 0.7.
SIGNIFICANCE = 5.0
# A reference is found if its factor's square is this many times its variance, where a search over
# delays gives about 4 by chance, and if it explains this share of its own power.
FOUND, MIN_FOUND_POWER = 10.0, 0.4
# A user without memory needs steps with this median square: with less, memory is still found.
MIN_BLIND_SCATTER = 0.4
# Gain steps of more than 4 dB rms are taken as fading.
MAX_GAIN_VARIANCE = 0.25


class Prior(NamedTuple):
    """Each user's steps: mean and variance, all (K,). A uniform phase has infinite variance."""

    phase: np.ndarray
    phase_variance: np.ndarray
    delay: np.ndarray
    delay_variance: np.ndarray
    gain_variance: np.ndarray


def _median(values: np.ndarray) -> np.ndarray:
    """Over the first axis. NumPy's own takes ten times as long on so few values."""
    ordered = np.sort(values, axis=0)
    return np.asarray((ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2)


def _robust_variance(values: np.ndarray) -> np.ndarray:
    """From the median square, which is 0.455 of a Gaussian's variance and ignores failed fits."""
    return _median((values - _median(values)) ** 2) / 0.455


def fit_prior(history: Steps) -> tuple[Prior, np.ndarray]:
    """Also returns each user's least frequency offset in radians a frame, by 3 standard errors."""
    factor, variance, delay, delay_variance = history
    # Frames count alike once they give the phase to 0.1 radians.
    weights = 1 / (variance + 0.02)
    weights /= weights.sum(axis=0)
    count = 1 / (weights**2).sum(axis=0)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.asarray((weights * values).sum(axis=0))

    phasor = mean(factor / (abs(factor) + 1e-30))
    # Rayleigh's test: uniform phases pass it once in 20,000 times.
    has_mean = abs(phasor) ** 2 * count > np.minimum(10, 0.9 * count)
    phase = np.angle(phasor) * has_mean
    phase_scatter = mean(np.angle(factor * np.exp(-1j * phase)) ** 2)
    delay_scatter = mean(delay**2)
    mean_delay = mean(delay) * (mean(delay) ** 2 * count > 9 * delay_scatter)
    gain_variance = _robust_variance(abs(factor)) - SIGNIFICANCE * _median(variance)
    prior = Prior(
        phase=phase,
        phase_variance=np.where(
            has_mean, np.maximum(phase_scatter - mean(variance) / 2, 0), np.inf
        ),
        delay=mean_delay,
        delay_variance=(delay_scatter - mean_delay**2)
        * (delay_scatter > 2 * _median(delay_variance)),
        gain_variance=np.clip(gain_variance, 0, MAX_GAIN_VARIANCE),
    )
    return prior, abs(phase) - 3 * np.sqrt(phase_scatter / count)


def scatter_evidence(history: Steps, has_memory: np.ndarray, active: bool) -> np.ndarray:
    """The scatter of each user's steps, over the least that shows them to be real; (K,)."""
    factor, variance, delay, delay_variance = history
    centre = _median(factor.real) + 1j * _median(factor.imag)
    scatter = abs(factor - centre) ** 2 + delay**2 * variance / (2 * delay_variance)
    # Few frames must show more, and it takes less to go on than to begin.
    needed = np.asarray(SIGNIFICANCE * (0.5 if active else 1 + 4 / len(factor)))
    # Fading scatters a factor's length as much as its phase, so phase alone must show less.
    if len(factor) >= LONG_HISTORY:
        turned = factor * np.exp(-1j * np.angle(centre))
        only_phase = _robust_variance(np.angle(turned)) > 8 * _robust_variance(abs(factor))
        needed = np.where(only_phase, needed / 3, needed)
    evidence = _median(scatter / variance) / needed
    if len(factor) < LONG_HISTORY:  # such steps are then only a reason to go on measuring
        beyond = np.minimum(_median(scatter) / SETTLING_SCATTER, evidence / SETTLING_EVIDENCE)
        evidence = np.where(has_memory, np.minimum(evidence, np.maximum(beyond, 0.5)), evidence)
    return np.where(
        has_memory, evidence, np.minimum(evidence, _median(scatter) / MIN_BLIND_SCATTER)
    )


def is_found(history: Steps, active: bool) -> np.ndarray:
    """Whether each user's reference is found again: clearly, and at about its own size."""
    power = abs(history.factor) ** 2
    clear = _median(power / history.variance) > FOUND / (1 + active)
    steady = _robust_variance(abs(history.factor)) < MAX_GAIN_VARIANCE * _median(power)
    return np.asarray(clear & steady & (_median(power) > MIN_FOUND_POWER))

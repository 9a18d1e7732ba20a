"""Power delay profiles on the grid of a wideband plan. ``Band`` explains the grid."""

import math
from typing import Any

import numpy as np
import scipy.fft

from mmimo.core import checks
from mmimo.core.checks import InputError

# A path then needs some 25 taps on either side. With 1.2 it needs 9, which lowers the error by
# under 1 dB and takes half as long again.
OVERSAMPLING = 1.06
# A narrow band gets more, up to a quarter of itself, or those taps would fill its circle.
NARROW_SPARE_BINS = 32
# The estimator's work grows with the square of the bins beyond the band.
MOST_SPARE_BINS = 240
# A prefix is about 14 times the delay spread of a long urban channel: 4.7 us against 330 ns.
PREFIX_OVER_DELAY_SPREAD = 14
# Short prefixes go with indoor channels, which fill more of them: up to this spread, in samples.
INDOOR_DELAY_SPREAD = 3.0
# This share of the default profile lies evenly over the prefix, for echoes and timing error.
STRAY_SHARE = 0.01
EARLIEST_ARRIVAL_SAMPLES = 2
MAX_PATHS = 1 << 14
# Taps at a profile's ends that hold less than this share of it are left out.
NEGLIGIBLE_SHARE = 1e-9


def choose_grid(fft_size: int, n_subcarriers: int) -> int:
    """The FFT size if that is near what is needed, as every sample is then a tap."""
    span = n_subcarriers + 1
    spare = min(max((OVERSAMPLING - 1) * span, min(span / 4, NARROW_SPARE_BINS)), MOST_SPARE_BINS)
    least = span + math.ceil(spare)
    if least <= fft_size <= span + 2 * spare:
        return fft_size
    return 4 * scipy.fft.next_fast_len(math.ceil(least / 4), real=True)


def leakage_reach(grid: int, n_subcarriers: int) -> int:
    """The taps on either side that a path between two taps needs."""
    return math.ceil(1.5 / _roll_off(grid, n_subcarriers))


def interpolation_pulse(offsets: np.ndarray, grid: int, n_subcarriers: int) -> np.ndarray:
    """The taps of a path that lies ``offsets`` taps from them: a raised cosine, flat in band."""
    scaled = _roll_off(grid, n_subcarriers) * offsets
    pulse = np.sinc(offsets) * np.pi / 4 * (np.sinc(scaled + 0.5) + np.sinc(scaled - 0.5))
    return np.where(abs(offsets) <= leakage_reach(grid, n_subcarriers), pulse, 0)


def _roll_off(grid: int, n_subcarriers: int) -> float:
    return 1 - (n_subcarriers + 1) / grid


def default_paths(cp_len: int) -> tuple[np.ndarray, np.ndarray]:
    """Powers (1, paths) and delays in samples, for users of whom only the prefix is known."""
    delays = np.arange(-4 * EARLIEST_ARRIVAL_SAMPLES, 4 * cp_len + 1) / 4
    spread = max(cp_len / PREFIX_OVER_DELAY_SPREAD, min(cp_len / 4, INDOOR_DELAY_SPREAD), 0.25)
    decay = np.exp(-abs(delays) / spread) * (delays >= 0)
    return ((1 - STRAY_SHARE) * decay / decay.sum() + STRAY_SHARE / delays.size)[None], delays


def checked_paths(
    profiles: Any, delays: Any, n_users: int, fft_size: int
) -> tuple[np.ndarray, np.ndarray]:
    """The powers, (1 or K, paths), and the delays, (paths,) or (K, paths), that a caller gave."""
    powers = np.atleast_2d(checks.numeric_array("profiles", profiles, "iuf")).astype(float)
    shaped = powers.ndim == 2 and len(powers) in (1, n_users) and 1 <= powers.shape[1] <= MAX_PATHS
    if not (shaped and np.isfinite(powers).all() and powers.min() >= 0 and powers.any(1).all()):
        raise InputError(
            f"profiles is {checks.shown(profiles)}; it must be 1 to {MAX_PATHS} linear path "
            f"powers, not dB and not all zero, for all users or for each of the {n_users}"
        )
    n_paths = powers.shape[1]
    times = checks.numeric_array("delays", np.arange(n_paths) if delays is None else delays, "iuf")
    if times.shape not in ((n_paths,), (n_users, n_paths)) or not (abs(times) <= fft_size).all():
        raise InputError(
            f"delays is {checks.shown(times)}; it must give each of the {n_paths} paths a delay "
            f"in samples, within the FFT size of {fft_size}"
        )
    return powers / powers.max(axis=1, keepdims=True), times.astype(float)


def on_grid(
    powers: np.ndarray, delays: np.ndarray, fft_size: int, grid: int, n_subcarriers: int
) -> tuple[int, np.ndarray]:
    """Paths as tap powers that sum to 1: the first tap, and (1 or K, W)."""
    powers, positions = np.broadcast_arrays(powers, delays * grid / fft_size)
    nearest = np.rint(positions).astype(int)
    reach = leakage_reach(grid, n_subcarriers)
    first = int(nearest.min()) - reach
    offsets = np.arange(-reach, reach + 1)
    profiles = np.zeros((len(powers), min(int(nearest.max()) + reach + 1 - first, grid)))
    for profile, power, position, tap in zip(profiles, powers, positions, nearest, strict=True):
        taps = tap[:, None] + offsets
        shares = interpolation_pulse(taps - position[:, None], grid, n_subcarriers) ** 2
        shares *= (power / shares.sum(axis=1))[:, None]
        np.add.at(profile, (taps - first) % grid, shares / power.sum())
    needed = np.flatnonzero(profiles.max(axis=0) > NEGLIGIBLE_SHARE)
    kept = profiles[:, needed[0] : needed[-1] + 1]
    return max(first + int(needed[0]), -grid), kept / kept.sum(axis=1, keepdims=True)

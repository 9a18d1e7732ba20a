"""Seeded random numbers. Each use of one seed has a stream of its own."""

import enum

import numpy as np
from numpy.typing import ArrayLike

from mmimo.core import checks


@enum.unique
class Stream(enum.IntEnum):
    """Users' seeds must keep giving the same draws, so a number never changes."""

    FADING = 1
    DOPPLER_PATHS = 2
    USER_DIRECTIONS = 3
    CHAIN_GAINS = 5
    ANTENNA_COUPLING = 6
    PAPER_FIGURES = 7
    CLUSTERS = 10
    IMPAIRMENTS = 11
    UPLINK_PATTERN = 20
    DOWNLINK_PATTERN = 21
    SWEEP_NOISE = 30
    SWEEP_DATA = 31
    PACKET_DATA = 32
    SECOND_START = 40
    WIDEBAND_ORDER = 45
    WIDEBAND_PHASES = 46
    BENCH_NOISE = 50
    BENCH_RECORDS = 51
    COMPARE_NOISE = 60
    SOAK_FAULTS = 70
    SOAK_PLANS = 71
    SOAK_RESTARTS = 72


def generator(seed: int, stream: Stream) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64([checks.seed(seed), int(stream)]))


def complex_normal(
    rng: np.random.Generator, shape: tuple[int, ...], variance: ArrayLike
) -> np.ndarray:
    """CN(0, variance) in complex64. ``variance`` is one number, or one for each last index."""
    parts = rng.standard_normal((*shape[:-1], 2 * shape[-1]), dtype=np.float32)
    deviation = np.sqrt(np.asarray(variance) / 2).astype(np.float32)
    parts *= np.repeat(deviation, 2) if deviation.ndim else deviation
    return parts.view(np.complex64)

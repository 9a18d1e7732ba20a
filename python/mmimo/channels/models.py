"""Channel models by name."""

import logging
import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmimo.channels.clustered import DELAY_SPREAD, ClusteredFading
from mmimo.channels.fading import Fading, RayleighFading
from mmimo.channels.loading import load_channel
from mmimo.channels.medium import Medium, SubcarrierMedium, TapMedium
from mmimo.channels.path_medium import PathMedium
from mmimo.channels.paths import PathFading
from mmimo.channels.scattering import ScatteringFading
from mmimo.channels.time_varying import TimeVaryingFading
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.frame import FrameFormat

BUILT_IN = ("rayleigh", "time_varying", "scattering", "clustered")
MODELS = (*BUILT_IN, "file")
MAX_TAPS = 256
TAP_SEED_STEP = 0x9E3779B97F4A7C15


def make_fading(
    model: str,
    gains: np.ndarray,
    n_antennas: int,
    *,
    doppler: ArrayLike = 0.01,
    spread_deg: float = 10.0,
    delay_spread: ArrayLike = DELAY_SPREAD,
    array_shape: tuple[int, int] | None = None,
    path: str | os.PathLike[str] | None = None,
    variable: str | None = None,
    axes: str | None = None,
    seed: int = 0,
) -> Fading:
    """Each user's channel has the mean power in ``gains``, a file's too."""
    if checks.choice("model", model, MODELS) == "rayleigh":
        return RayleighFading(gains, n_antennas, seed=seed)
    if model == "time_varying":
        return TimeVaryingFading(gains, n_antennas, doppler, seed=seed)
    if model == "scattering":
        return ScatteringFading(gains, n_antennas, spread_deg, seed=seed)
    if model == "clustered":
        return ClusteredFading(
            gains, n_antennas, delay_spread, spread_deg, doppler, array_shape=array_shape, seed=seed
        )
    if not path:
        raise InputError("model is 'file', which needs a path")
    channel = load_channel(path, variable=variable, axes=axes)
    logging.getLogger("mmimo").info("%s: %s", path, channel.description)
    if (channel.n_antennas, channel.gains.size) != (n_antennas, gains.size):
        raise InputError(
            f"{path}: {channel.description}, but n_antennas is {n_antennas} and the plan has "
            f"{gains.size} users. If its axes are in another order, name them with axes="
        )
    return channel.part(n_antennas, gains)


def make_medium(
    model: str | Fading,
    frame: FrameFormat,
    gains: np.ndarray,
    n_antennas: int,
    *,
    multipath: ArrayLike | None = None,
    sample_rate: float | None = None,
    ageing: bool = True,
    usual_delay: float = 0.0,
    seed: int = 0,
    **options: Any,
) -> Medium:
    """``options`` are those of ``make_fading``. A ``Fading`` keeps its own gains."""
    powers, seed, ageing = tap_powers(multipath), checks.seed(seed), checks.flag("ageing", ageing)
    lags = np.union1d([0], np.flatnonzero(powers))
    if len(lags) > 1 and (isinstance(model, Fading) or model in ("file", "clustered")):
        raise InputError(
            "multipath needs a built-in model with one tap: rayleigh, time_varying or scattering"
        )
    if isinstance(model, Fading):
        fadings = [model]
    else:
        seeds = [(seed + tap * TAP_SEED_STEP) % (1 << 64) for tap in range(len(lags))]
        fadings = [make_fading(model, gains, n_antennas, seed=own, **options) for own in seeds]
    fading = fadings[0]
    if (fading.n_antennas, fading.gains.size) != (n_antennas, gains.size):
        raise InputError(
            f"the channel has {fading.n_antennas} antennas and {fading.gains.size} users, but "
            f"n_antennas is {n_antennas} and the plan has {gains.size} users"
        )
    if isinstance(fading, PathFading):
        return PathMedium(frame, fading, sample_rate, ageing)
    if fading.n_subcarriers is not None:
        return SubcarrierMedium(frame, fading, fading.n_subcarriers, usual_delay)
    return TapMedium(frame, fadings, lags, powers[lags])


def tap_powers(multipath: ArrayLike | None) -> np.ndarray:
    """A power-delay profile at sample spacing, scaled to a sum of 1."""
    if multipath is None:
        return np.ones(1)
    powers = checks.numeric_array("multipath", multipath, "iuf").astype(float)
    shaped = powers.ndim == 1 and 1 <= powers.size <= MAX_TAPS
    if not (shaped and (powers >= 0).all() and 0 < powers.sum() < np.inf):
        raise InputError(
            f"multipath is {checks.shown(multipath)}; it must be 1 to {MAX_TAPS} linear tap powers"
        )
    return powers / powers.sum()

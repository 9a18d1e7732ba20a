"""Channel models by name."""

import os

import numpy as np
from numpy.typing import ArrayLike

from mmimo.channels.fading import Fading, RayleighFading
from mmimo.channels.replay import load_channel
from mmimo.channels.scattering import ScatteringFading
from mmimo.channels.time_varying import TimeVaryingFading
from mmimo.core import checks
from mmimo.core.checks import InputError

MODELS = ("rayleigh", "time_varying", "scattering", "file")


def make_fading(
    model: str,
    gains: np.ndarray,
    n_antennas: int,
    *,
    doppler: ArrayLike = 0.01,
    spread_deg: float = 10.0,
    path: str | os.PathLike[str] | None = None,
    seed: int = 0,
) -> Fading:
    """Each user's channel has the mean power in ``gains``, a file's too."""
    if checks.choice("model", model, MODELS) == "rayleigh":
        return RayleighFading(gains, n_antennas, seed=seed)
    if model == "time_varying":
        return TimeVaryingFading(gains, n_antennas, doppler, seed=seed)
    if model == "scattering":
        return ScatteringFading(gains, n_antennas, spread_deg, seed=seed)
    if not path:
        raise InputError("model is 'file', which needs a path")
    return load_channel(path, gains)

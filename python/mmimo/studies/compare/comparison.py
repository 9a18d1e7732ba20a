"""The estimators side by side, with the paper's short pilots and with orthogonal ones."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mmimo.channels import Fading, RayleighFading, ScatteringFading, TimeVaryingFading
from mmimo.core.paper import PAPER_ANTENNAS, PAPER_GAINS, PAPER_PILOTS, PAPER_SNR_DB
from mmimo.design import design_pilots
from mmimo.estimation import make_estimator
from mmimo.studies.uplink import measure_uplink

METHODS = ("lmmse", "tracking", "spatial", "data_aided", "auto")
FRAME_SYMBOLS = 200
PILOTS = PAPER_PILOTS, PAPER_GAINS.size
# Methods that use the data have no memory and are slow, so they get fewer frames.
FRAMES_WITH_DATA = 20


def built_in_channels(seed: int) -> dict[str, Fading]:
    """The speeds hold at 3.5 GHz, with a frame each millisecond."""
    setting = PAPER_GAINS, PAPER_ANTENNAS
    return {
        "new each frame": RayleighFading(*setting, seed=seed),
        "new, 10 degrees": ScatteringFading(*setting, seed=seed),
        "3 km/h": TimeVaryingFading(*setting, 0.0097, seed=seed),
        "30 km/h": TimeVaryingFading(*setting, 0.097, seed=seed),
    }


def compare(
    fading: Fading, n_frames: int, methods: list[str], seed: int
) -> Iterator[dict[str, Any]]:
    """One row for each method, over the later half of the frames.

    ``pays_below`` is the frame length under which the short pilots carry more, at the same change
    of channel from frame to frame. It is infinite if they always do.
    """
    for method in methods:
        short, long = (_measure(fading, n_frames, n, method, seed) for n in PILOTS)
        gained = long["rate"] - short["rate"]
        saved = PAPER_GAINS.size * long["rate"] - PAPER_PILOTS * short["rate"]
        yield {
            "estimator": method,
            "short": short,
            "orthogonal": long,
            "pays_below": saved / gained if gained > 0 else np.inf,
        }


def _measure(fading: Fading, n_frames: int, n_pilots: int, method: str, seed: int) -> dict:
    """Users send at the same power per symbol, so longer pilots have more energy."""
    noise_var = 10 ** (-PAPER_SNR_DB / 10)
    plan = design_pilots(PAPER_GAINS, n_pilots, noise_var, n_pilots / PAPER_PILOTS, hopping=True)
    estimator, n_data = make_estimator(plan, fading.n_antennas, method), FRAME_SYMBOLS - n_pilots
    frames = range(n_frames)
    counted = frames[:FRAMES_WITH_DATA] if estimator.uses_data else frames[n_frames // 2 :]
    fading.rewind()
    means = measure_uplink(estimator, fading, counted, n_data, seed)
    return {
        "wsmse": means["nmse"].mean(),
        "wsmse_reported": means["nmse_reported"].mean(),
        "bit_error_rate": means["bit_error_rate"].mean(),
        "rate": means["rate"].sum(),
        "spectral_efficiency": means["rate"].sum() * n_data / FRAME_SYMBOLS,
        "cpu_seconds": means["cpu_seconds"],
    }

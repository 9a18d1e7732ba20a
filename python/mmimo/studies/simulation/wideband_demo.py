"""The paper's 32 users from one OFDM symbol, with a comb and with wideband pilots."""

from typing import Any

import numpy as np

from mmimo.channels.models import make_medium
from mmimo.core.paper import PAPER_GAINS, PAPER_SNR_DB
from mmimo.design import design_pilots
from mmimo.frame import FrameFormat
from mmimo.studies import link
from mmimo.studies.simulation.comb import CombEstimator
from mmimo.studies.uplink import UplinkTrial

FRAME = FrameFormat(
    1,
    link.LTE_SYMBOLS - 1,
    fft_size=link.LTE_FFT_SIZE,
    cp_len=link.LTE_CP_LEN,
    n_subcarriers=link.LTE_SUBCARRIERS,
)
N_ANTENNAS, ARRAY_SHAPE = 64, (8, 8)
# 3 km/h at 3.5 GHz.
CHANNEL: dict[str, Any] = {"doppler": 0.0097, "array_shape": ARRAY_SHAPE}
NOISE_VAR = 10 ** (-PAPER_SNR_DB / 10)
LEARNING_FRAMES = 16


def with_comb(n_frames: int, seed: int) -> dict[str, Any]:
    """The blocks send no comb, so this is the same channel in NumPy."""
    plan = design_pilots(PAPER_GAINS, 1, NOISE_VAR)
    comb = CombEstimator(plan, N_ANTENNAS, FRAME.n_carriers)
    medium = make_medium("clustered", FRAME, plan.gains, N_ANTENNAS, seed=seed, **CHANNEL)
    trial = UplinkTrial(comb, medium, seed, pilots_at=comb.pilots_at)
    means = trial.measure(range(LEARNING_FRAMES, LEARNING_FRAMES + n_frames))
    return {
        "wsmse": means["nmse"].mean(),
        "nmse": means["nmse"],
        "wsmse_theory": np.nan,
        "nmse_theory": np.full(plan.n_users, np.nan),
        "uplink": {"bit_error_rate": means["bit_error_rate"].mean()},
    }


def with_wideband_pilots(n_frames: int, seed: int) -> dict[str, Any]:
    from mmimo.studies.simulation.flowgraph import Simulation

    return Simulation(
        design_pilots(PAPER_GAINS, 1, NOISE_VAR, frame=FRAME, hopping=True),
        FRAME,
        N_ANTENNAS,
        LEARNING_FRAMES + n_frames,
        estimator="auto",
        array_shape=ARRAY_SHAPE,
        channel={"model": "clustered", **CHANNEL},
        skip=LEARNING_FRAMES,
        seed=seed,
    ).measure("wideband, auto")

"""What a wideband uplink carries, net of its pilots, with few pilot symbols and with many.

Fair means: every user sends at the same power in every symbol, so longer pilots have more energy;
each number of pilot symbols gets the same estimator, and the frame length that suits it best; and
the channel moves during the pilots and the data.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mmimo.channels.medium import Medium
from mmimo.design import design_pilots
from mmimo.estimation import make_estimator
from mmimo.frame import FrameFormat
from mmimo.studies.link import LTE_SYMBOLS, Ofdm, design_options, frame_with
from mmimo.studies.uplink import UplinkTrial

PILOT_SYMBOLS = (1, 2, 16, 32)
FRAME_SYMBOLS = tuple(LTE_SYMBOLS * n for n in (1, 2, 4, 8, 16))
# The largest Doppler shifts in Hz, at 3.5 GHz.
SPEEDS = {"3 km/h": 9.7, "30 km/h": 97.0}
# In cycles per frame. Frames that are longer than this carry next to nothing at their end.
LONGEST_FRAME_DOPPLER = 0.5


class Case(NamedTuple):
    """``make_medium`` lays the channel out on ``frame``."""

    channel: str
    estimator: str
    ofdm: Ofdm
    frame: FrameFormat
    make_medium: Callable[[FrameFormat], Medium]


def frames_to_try(
    ofdm: Ofdm, pilots: Sequence[int], lengths: Sequence[int] | None, doppler_hz: float | None
) -> Iterator[FrameFormat]:
    """Without a speed, the channel changes as much in a frame of any length, so one is enough."""
    for n_pilots in pilots:
        usual = FRAME_SYMBOLS if doppler_hz else [n_pilots + LTE_SYMBOLS - 1]
        for length in lengths or usual:
            if length > n_pilots:
                frame = frame_with(ofdm, n_pilots, length - n_pilots)
                if cycles_per_frame(doppler_hz or 0, ofdm, frame) <= LONGEST_FRAME_DOPPLER:
                    yield frame


def cycles_per_frame(doppler_hz: float, ofdm: Ofdm, frame: FrameFormat) -> float:
    return doppler_hz * frame.n_samples / ofdm.sample_rate


def net_rate(
    case: Case, n_frames: int, noise_var: float, multipath: Any, shape: Any, seed: int
) -> dict[str, Any]:
    """One row, over the later half of the frames. Each symbol is sent at unit power."""
    frame, medium = case.frame, case.make_medium(case.frame)
    n_pilots, n_frames = frame.n_pilots, min(n_frames, medium.n_frames or n_frames)
    options = design_options(case.ofdm, n_pilots, multipath)
    plan = design_pilots(medium.gains, n_pilots, noise_var, n_pilots, hopping=True, **options)
    shape = shape or medium.array_shape
    estimator = make_estimator(plan, medium.shape[0], case.estimator, array_shape=shape)
    means = UplinkTrial(estimator, medium, seed).measure(range(n_frames // 2, n_frames))
    share = frame.n_uplink * case.ofdm.fft_size / frame.n_samples
    return {
        "estimator": case.estimator,
        "pilots": n_pilots,
        "symbols": n_pilots + frame.n_uplink,
        **summary(means, share),
    }


def summary(means: dict[str, np.ndarray], share: float) -> dict[str, float]:
    """Of ``UplinkTrial.measure``, where the data has that ``share`` of the time."""
    return {
        "wsmse": float(means["nmse"].mean()),
        "wsmse_reported": float(means["nmse_reported"].mean()),
        "bit_error_rate": float(means["bit_error_rate"].mean()),
        "rate": float(means["rate"].sum()),
        "spectral_efficiency": float(means["rate"].sum() * share),
        "cpu_seconds": float(means["cpu_seconds"]),
    }

"""The estimators side by side, with the paper's short pilots and with orthogonal ones."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mmimo.channels.medium import Medium
from mmimo.design import design_pilots
from mmimo.estimation import make_estimator
from mmimo.frame import FrameFormat
from mmimo.studies.compare.net_rates import summary
from mmimo.studies.uplink import UplinkTrial

METHODS = ("lmmse", "tracking", "spatial", "data_aided", "auto")
FRAME_SYMBOLS = 200
# Methods that use the data have no memory and are slow, so they get fewer frames.
FRAMES_WITH_DATA = 20
# The speeds hold at 3.5 GHz, with a frame each millisecond.
BUILT_IN_CHANNELS: dict[str, tuple[str, dict[str, Any]]] = {
    "new each frame": ("rayleigh", {}),
    "new, 10 degrees": ("scattering", {}),
    "3 km/h": ("time_varying", {"doppler": 0.0097}),
    "30 km/h": ("time_varying", {"doppler": 0.097}),
}


def compare(
    make_medium: Callable[[FrameFormat], Medium],
    pilots: tuple[int, int],
    methods: list[str],
    n_frames: int,
    noise_var: float,
    shape: tuple[int, int] | None,
    seed: int,
) -> Iterator[dict[str, Any]]:
    """One row for each method, with the short and the orthogonal number of ``pilots``.

    Each symbol is sent at unit power, so longer pilots have more energy. The later half of the
    frames counts. ``pays_below`` is the frame length under which the short pilots carry more, at
    the same change of channel from frame to frame. It is infinite if they always do.
    """

    def measure(method: str, n_pilots: int) -> dict[str, float]:
        medium = make_medium(FrameFormat(n_pilots, FRAME_SYMBOLS - n_pilots))
        plan = design_pilots(medium.gains, n_pilots, noise_var, n_pilots, hopping=True)
        estimator = make_estimator(plan, medium.shape[0], method, array_shape=shape)
        frames = range(min(n_frames, medium.n_frames or n_frames))
        counted = frames[:FRAMES_WITH_DATA] if estimator.uses_data else frames[len(frames) // 2 :]
        means = UplinkTrial(estimator, medium, seed).measure(counted)
        return summary(means, 1 - n_pilots / FRAME_SYMBOLS)

    for method in methods:
        short, long = (measure(method, n_pilots) for n_pilots in pilots)
        gained = long["rate"] - short["rate"]
        saved = pilots[1] * long["rate"] - pilots[0] * short["rate"]
        yield {
            "estimator": method,
            "short": short,
            "orthogonal": long,
            "pays_below": saved / gained if gained > 0 else np.inf,
        }

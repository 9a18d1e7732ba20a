"""Simulated and replayed channels."""

from mmimo.channels.fading import Fading, RayleighFading
from mmimo.channels.mismatch import ChainMismatch
from mmimo.channels.replay import ReplayedChannel, load_channel
from mmimo.channels.scattering import ScatteringFading
from mmimo.channels.time_varying import TimeVaryingFading

__all__ = [
    "ChainMismatch",
    "Fading",
    "RayleighFading",
    "ReplayedChannel",
    "ScatteringFading",
    "TimeVaryingFading",
    "load_channel",
]

"""Simulated and replayed channels."""

from mmimo.channels.clustered import ClusteredFading
from mmimo.channels.fading import Fading, RayleighFading
from mmimo.channels.impairments import Impairments
from mmimo.channels.loading import load_channel
from mmimo.channels.mismatch import ChainMismatch
from mmimo.channels.replay import ReplayedChannel, ReplayedPaths
from mmimo.channels.scattering import ScatteringFading
from mmimo.channels.time_varying import TimeVaryingFading

__all__ = [
    "ChainMismatch",
    "ClusteredFading",
    "Fading",
    "Impairments",
    "RayleighFading",
    "ReplayedChannel",
    "ReplayedPaths",
    "ScatteringFading",
    "TimeVaryingFading",
    "load_channel",
]

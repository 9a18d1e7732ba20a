"""Bogale and Le's paper in plain NumPy, equation by equation.

It is slow on purpose, and imports nothing else from gr-mmimo. The tests hold everything faster
against it. Symbols are the paper's: H is (M, K), X is (N, K), Y is (M, N), g and P are (K,).
"""

from .conventional import conventional_error, conventional_estimate, reused_pilots
from .estimator import combiner, covariance, error, estimate, minimum_error, receiver, wsmse
from .model import draw_channel, draw_noise, received
from .pilots import algorithm_one, update_pilot
from .wideband import subcarrier_covariances, wideband_error, wideband_estimate

__all__ = [
    "algorithm_one",
    "combiner",
    "conventional_error",
    "conventional_estimate",
    "covariance",
    "draw_channel",
    "draw_noise",
    "error",
    "estimate",
    "minimum_error",
    "received",
    "receiver",
    "reused_pilots",
    "subcarrier_covariances",
    "update_pilot",
    "wideband_error",
    "wideband_estimate",
    "wsmse",
]

"""The error near the band's edges, where a subcarrier has neighbours on one side only."""

import numpy as np

from mmimo.core.band import Band
from mmimo.core.band_error import subcarrier_errors
from mmimo.estimation.wideband.circles import Circles
from mmimo.estimation.wideband.state import TapState

# The filters take the bins beyond the band as known too soon. So where memory and beams lower the
# error in the middle by some factor, the edges' share rises by that factor to this power, up to a
# limit. Found on 38.901 channels.
EDGE_EXPONENT, MOST_GAIN = 1.1, 12.0


class Edges:
    """One frame's LMMSE error for the learned profiles: its median, ``middle``, and the excess."""

    def __init__(self, n_subcarriers: int, n_users: int) -> None:
        self.middle = np.ones(n_users)
        self._rise = np.zeros((n_subcarriers, n_users), np.float32)  # over the middle
        self._known = False

    def update(self, band: Band, state: TapState, circles: Circles) -> None:
        profiles = state.power.mean(axis=0, dtype=float)
        noise_var = float(state.noise.mean()) * band.grid
        errors = subcarrier_errors(band, profiles, circles.codes, circles.starts, noise_var)
        self.middle = np.median(errors, axis=1) + 1e-300
        rise = np.maximum(errors.T / self.middle - 1, 0).astype(np.float32, order="C")
        # Each hop has other neighbours, so the last ones are averaged.
        self._rise = (self._rise + rise) / 2 if self._known else rise
        self._known = True

    def spread(self, errors: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """From the filters' ``errors``, (K,), to each subcarrier's times ``scale``, (S, K)."""
        gains = np.minimum(np.maximum(self.middle / (errors + 1e-300), 1), MOST_GAIN)
        at_edges = errors * gains**EDGE_EXPONENT
        return self._rise * (at_edges * scale).astype(np.float32) + (errors * scale).astype(
            np.float32
        )

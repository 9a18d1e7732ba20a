"""The error near the band's edges, where a subcarrier has neighbours on one side only."""

import numpy as np

from mmimo.core.band import Band
from mmimo.core.band_error import subcarrier_errors
from mmimo.core.kernel import native
from mmimo.estimation.wideband.circles import Circles
from mmimo.estimation.wideband.state import TapState

# Working the errors out takes as long as the rest of a model update. So it is done only when the
# error of taps that are each seen alone has changed by this factor, or the model has doubled its
# age, and at the latest after so many frames.
MOST_CHANGE, LONGEST_INTERVAL = 1.25, 512


class Edges:
    """One frame's LMMSE error for the learned profiles.

    Attributes:
        middle: its median, (K,).
        rise: its excess over that, as a share of it; (S, K).
        idle: the error of each user that does not send, and else 0; (K,).
    """

    def __init__(self, n_subcarriers: int, n_users: int) -> None:
        self.middle, self.idle = np.ones(n_users), np.zeros(n_users, np.float32)
        self.rise = np.zeros((n_subcarriers, n_users), np.float32)
        self._age: int | None = None  # of the model that the errors are for
        self._alone = np.zeros(n_users)

    def update(self, band: Band, state: TapState, circles: Circles, age: int) -> None:
        """If that is due for a model of this ``age``, in frames."""
        profiles, noise = state.power.mean(axis=0, dtype=float), float(state.noise.mean())
        alone, last = (profiles * noise / (profiles + noise)).sum(axis=1), self._age
        steady = (alone <= MOST_CHANGE * self._alone) & (self._alone <= MOST_CHANGE * alone)
        if last is not None and 0 < age - last < min(last, LONGEST_INTERVAL) and steady.all():
            return
        noise_var = noise * band.grid
        errors = subcarrier_errors(band, profiles, circles.codes, circles.starts, noise_var)
        self.middle[:] = np.median(errors, axis=1) + 1e-300
        rise = np.maximum(errors.T / self.middle - 1, 0)
        # Each hop has other neighbours, so the last ones are averaged.
        self.rise[:] = (self.rise + rise) / 2 if last is not None else rise
        self._age, self._alone = age, alone

    def spread(self, errors: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """From the filters' ``errors``, (K,), to each subcarrier's times ``scale``, (S, K)."""
        return native.spread_errors(self, errors, scale)

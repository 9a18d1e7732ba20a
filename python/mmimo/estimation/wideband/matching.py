"""How well each user's predicted taps match a frame, with the other users' taken off."""

from typing import NamedTuple

import numpy as np

from mmimo.core.band import Band
from mmimo.core.delay_profiles import interpolation_pulse, leakage_reach
from mmimo.core.kernel import native
from mmimo.estimation.wideband.circles import Circles, Prior

# The delay is searched over so many resolution cells, of one over the bandwidth, either way.
SEARCH_CELLS, SEARCH_STEPS_PER_TAP = 6, 8


class Match(NamedTuple):
    """Each field is (K,).

    Attributes:
        factors: the complex factors on the predictions that fit best.
        variances: theirs, by the model. The user's own fading is part of it.
        noises: the part that comes from noise and other users.
        delays: in taps.
        skews: the squared delays over their variances by the model. Fading and noise give 1.
    """

    factors: np.ndarray
    variances: np.ndarray
    noises: np.ndarray
    delays: np.ndarray
    skews: np.ndarray

    @property
    def strengths(self) -> np.ndarray:
        """The squared factors over their variances. An unrelated channel gives 1."""
        return abs(self.factors) ** 2 / self.variances


class Matcher:
    """``curvature`` times t^2 is the share of a flat spectrum that a delay of t taps spoils."""

    def __init__(self, band: Band) -> None:
        self._sizes = band.grid, band.n_subcarriers
        cell = band.grid / (band.n_subcarriers + 1)
        self.curvature = (np.pi / cell) ** 2 / 3
        self._flank = max(round(0.7 * cell), 1)  # where the correlation is steepest
        self._steepness = (
            np.sinc(self._flank / cell) - np.cos(np.pi * self._flank / cell)
        ) / self._flank
        self._pulse_reach = leakage_reach(*self._sizes)
        span = int(max(min(SEARCH_CELLS * cell, band.grid // 4), 1))
        self._reach = span + self._pulse_reach
        self._delays = np.linspace(-span, span, 2 * span * SEARCH_STEPS_PER_TAP + 1)
        lags = np.arange(-self._reach, self._reach + 1)
        self._pulses = interpolation_pulse(lags[:, None] - self._delays, *self._sizes)
        self._weights = self._pulses**2 / (self._pulses**2).sum(axis=0)

    def in_place(self, circles: Circles, prior: Prior) -> Match:
        """The quick way, which sees only small delays."""
        values, variances, noises = _correlate(circles, prior, self._flank)
        factors = values[:, self._flank]
        lopsided = ((values[:, -1] - values[:, 0]) * np.exp(-1j * np.angle(factors))).real
        skews = lopsided**2 / ((variances[:, 0] + variances[:, -1]) / 2)
        delays = lopsided / (np.maximum(2 * self._steepness * abs(factors), abs(lopsided)) + 1e-30)
        return Match(factors, variances[:, self._flank], noises, delays, skews)

    def anywhere(self, circles: Circles, prior: Prior, usual: np.ndarray, most: float) -> Match:
        """Searches the delays. Their variances are ``usual``, (K,), up to a cost of ``most``."""
        values, variances, noises = _correlate(circles, prior, self._reach)
        values, variances = values @ self._pulses, variances @ self._weights
        powers, users = abs(values) ** 2, np.arange(len(values))
        costs = np.minimum(self._delays**2 / (2 * usual[:, None]), most)
        found = np.argmax(powers / variances - costs, axis=1)
        # That chose the lobe. Its top is where the correlation alone is largest.
        near = abs(self._delays - self._delays[found, None]) <= self._flank
        best = np.clip(np.argmax(powers * near, axis=1), 1, len(self._delays) - 2)
        left, middle, right = (powers[users, best + step] for step in (-1, 0, 1))
        vertex = (right - left) / (
            2 * np.maximum(2 * middle - left - right, abs(right - left)) + 1e-300
        )
        delays = self._delays[best] + vertex / SEARCH_STEPS_PER_TAP
        variances = variances[users, best]
        skews = 2 * np.minimum(self.curvature * delays**2, 1) * middle / variances
        return Match(values[users, best], variances, noises, delays, skews)

    def delay_filters(self, delays: np.ndarray) -> np.ndarray:
        """The filters that delay each user's taps by up to one tap either way, (K, length)."""
        offsets = np.arange(-self._pulse_reach - 1, self._pulse_reach + 2)
        return interpolation_pulse(offsets - delays[:, None], *self._sizes).astype(np.float32)


def _correlate(
    circles: Circles, prior: Prior, reach: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The best factor at each lag and its variance, each (K, lags), and its noise, (K,)."""
    values, energies, spreads, foreign = (
        part.sum(axis=0, dtype=np.result_type(part, float))
        for part in native.correlate_taps(circles, prior, reach)
    )
    empty = ~(energies > 1e-30)
    energies[empty], spreads[empty], foreign[empty] = 1, 1e30, 1e30
    # Wherever the user has gone, its own uncertainty has gone with it.
    spreads = np.maximum(spreads, spreads[:, reach, None]) / energies[:, None] ** 2
    return values / energies[:, None], spreads + 1e-12, foreign / energies**2 + 1e-12

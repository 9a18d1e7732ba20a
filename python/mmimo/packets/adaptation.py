"""Chooses a user's scheme from the SINR that its receiver measures."""

from collections import deque
from functools import cache

import numpy as np
from scipy.special import logsumexp

from mmimo.link.constellations import CONSTELLATIONS, axis_levels
from mmimo.packets.schemes import IDLE, SCHEMES, Scheme

# For each scheme, the SINR at which 1 % of packets of 1,500 bytes are lost in plain noise.
THRESHOLDS_DB = (4.5, 6.2, 7.1, 10.7, 12.4, 13.7, 15.9, 18.2, 19.4)
# For what the measurement misses. Losses raise it, and intact packets let it sink back: it settles
# where one packet in RISE_DB / SINK_DB = 50 is lost.
MARGIN_DB, MAX_MARGIN_DB = 0.5, 10.0
RISE_DB, SINK_DB = 0.5, 0.01
# The scheme must hold in all but the worst of the last WINDOW superframes' ALLOWED_FADES.
WINDOW, ALLOWED_FADES = 64, 0.03
# Superframes from one choice to the next.
INTERVAL = 16
# Subcarriers that are read in each superframe.
MAX_CARRIERS = 64
GRID_DB = np.arange(-20.0, 40.5, 0.5)


class SchemeChooser:
    """Picks the fastest scheme whose constellation carries enough information.

    A code word that is spread over subcarriers does as well as on a flat channel of the same mean
    mutual information (Brueninghaus and others, PIMRC 2005).
    """

    def __init__(self) -> None:
        self.margin_db = MARGIN_DB
        self._window: deque[np.ndarray] = deque(maxlen=WINDOW)
        self._n_observed = 0
        self._choice = SCHEMES[0]
        self._excused = False

    def excuse_next_loss(self) -> None:
        """Frames were lost, which a lower scheme would not have helped."""
        self._excused = True

    def observe(self, sinr: np.ndarray, used: Scheme, n_lost: int, n_intact: int) -> Scheme | None:
        """Takes one superframe's linear SINRs and outcome. Now and then it returns its choice."""
        # Losses under a faster scheme than the one chosen are no news.
        if n_lost and not self._excused and (used == IDLE or used.word <= self._choice.word):
            self.margin_db = min(self.margin_db + RISE_DB, MAX_MARGIN_DB)
        elif n_intact:
            self.margin_db = max(self.margin_db - SINK_DB, MARGIN_DB)
        self._excused &= not n_intact
        self._window.append(sinr[:: -(-len(sinr) // MAX_CARRIERS)].copy())
        self._n_observed += 1
        if self._n_observed % INTERVAL:
            return None
        self._choice = best_scheme(np.array(self._window), self.margin_db)
        return self._choice


def best_scheme(sinr: np.ndarray, margin_db: float = MARGIN_DB) -> Scheme:
    """For superframes with the linear ``sinr``, (superframes, subcarriers). Zeros are left out."""
    known = sinr > 0
    sinr_db = 10 * np.log10(np.where(known, sinr, 1)) - margin_db
    rank, carried = int(ALLOWED_FADES * len(sinr)), {}
    for name in CONSTELLATIONS:
        bits = np.interp(sinr_db, GRID_DB, _information(name)) * known
        carried[name] = np.sort(bits.sum(axis=1) / np.maximum(known.sum(axis=1), 1))[rank]
    for scheme, threshold in zip(SCHEMES[::-1], THRESHOLDS_DB[::-1], strict=True):
        name = scheme.constellation
        if carried[name] >= np.interp(threshold, GRID_DB, _information(name)):
            return scheme
    return SCHEMES[0]


@cache
def _information(constellation: str) -> np.ndarray:
    """The bits that one axis carries at each SINR of GRID_DB, by Gauss-Hermite quadrature."""
    levels = axis_levels(constellation)
    nodes, weights = np.polynomial.hermite.hermgauss(32)
    # Axes: SINR, level sent, other level, noise. The noise has variance 1/2 on this scale.
    gaps = np.multiply.outer(10 ** (GRID_DB / 20), levels[:, None] - levels)[..., None]
    confusion = logsumexp(nodes**2 - (gaps + nodes) ** 2, axis=2) @ weights / np.sqrt(np.pi)
    return np.log2(len(levels)) - confusion.mean(axis=1) / np.log(2)

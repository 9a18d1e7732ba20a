"""How much of the data the channel estimate leaves unexplained, against what it should.

With B = h diag(sqrt(p)) and x the MMSE estimate of the symbols, the residual r = y - B x has
E|r|^2 = v (M - sum_k sinr_k / (1 + sinr_k)), where v is the noise plus the power of the estimate's
error. The ratio of the measured v to the expected one is called the excess.
"""

import math
from typing import NamedTuple

import numpy as np

from mmimo.core.kernel import native
from mmimo.frame import FrameFormat
from mmimo.link.decisions import carrier_comb
from mmimo.receiving.statistics import median

# What is read of one frame, whatever its size.
CARRIER_BUDGET = 64
SAMPLES_PER_CARRIER = 512
SAMPLE_BUDGET = 8192
# With fewer dimensions free of users, the residual says more about them than about the noise.
LEAST_DIMENSIONS = 0.9
# An excess counts when its logarithm is beyond this many deviations, and beyond 1 dB.
SIGNIFICANCE = 4.5
DEAD_BAND = 0.23


class Comb:
    """The subcarriers and symbols that are read. The subcarriers move on with each frame."""

    def __init__(self, frame: FrameFormat, n_antennas: int) -> None:
        self.n_carriers = frame.n_carriers
        self.step = math.ceil(frame.n_carriers / CARRIER_BUDGET)
        self._teeth = np.arange(0, frame.n_carriers, self.step)
        samples = min(SAMPLES_PER_CARRIER, SAMPLE_BUDGET // len(self._teeth))
        self.symbols = _spread(frame.n_uplink, max(samples // n_antennas, 2))
        self.pilots = _spread(frame.n_pilots, max(samples // n_antennas, 16))

    def carriers(self, first: int, count: int) -> np.ndarray:
        """(F, C)."""
        starts = carrier_comb(first, count, self.step).astype(int)
        return np.asarray((starts[:, None] + self._teeth) % self.n_carriers)

    def pick(self, values: np.ndarray, carriers: np.ndarray) -> np.ndarray:
        """(F, S, ...) -> (F, C, ...)."""
        return values if self.step == 1 else values[np.arange(len(values))[:, None], carriers]


def _spread(length: int, most: int) -> slice:
    step = max(math.ceil(length / most), 1)
    return slice(step // 2, None, step)


class Residual(NamedTuple):
    """Of F frames, on C subcarriers each.

    Attributes:
        excess: (F, C). NaN where it cannot be measured.
        variance: of the excess's logarithm, (F, C).
        port_error: each port's mean |r|^2, (F, M).
        port_signal: each port's mean Re(conj(y) B x), (F, M): its signal power, without noise.
    """

    excess: np.ndarray
    variance: np.ndarray
    port_error: np.ndarray
    port_signal: np.ndarray


def measure_residual(
    h: np.ndarray,
    data: np.ndarray,
    sent: np.ndarray,
    dimensions: np.ndarray,
    noise: np.ndarray,
) -> Residual:
    """``sent`` is sqrt(p) x, (F, C, K, T). ``dimensions`` is E|r|^2 / v and ``noise`` v, (F, C)."""
    n_frames, n_carriers, n_ports, n_symbols = data.shape
    totals, by_port = np.empty(noise.shape), np.zeros((2, n_frames, n_ports), np.float32)
    # A port's noise is in the symbols too, and so agrees with itself: by the symbols' mean squared
    # error times noise / v, which is about a half. Where that error is large, this does not hold.
    n_users = np.count_nonzero(sent[..., 0], axis=2)
    error = 1 - (n_ports - dimensions) / n_users
    own = np.where((error > 0) & (error < 0.1), error / 2, 0)
    native.measure_residuals(h, sent, data, own, totals, *by_port)
    by_port /= n_carriers * n_symbols
    free = np.where(dimensions > LEAST_DIMENSIONS, dimensions, np.nan)
    # The estimate's error, up to half of v, is the same in all symbols and does not average out.
    variance = (1 / n_symbols + 0.5 / h.shape[-1]) / free
    return Residual(totals / (n_symbols * free * noise), variance, *by_port)


def significant(ratio: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """``ratio`` where it differs from 1 beyond doubt, and else 1. So it is 1 for a NaN."""
    # The cube root of a chi-squared variable is nearly normal (Wilson and Hilferty).
    beyond = 3 * abs(np.cbrt(ratio) - 1) > SIGNIFICANCE * np.sqrt(variance) + DEAD_BAND
    return np.where(beyond & (ratio < np.inf), np.maximum(ratio, 1e-12), 1.0)


def frame_excess(lasting: np.ndarray, residual: Residual, carriers: np.ndarray) -> np.ndarray:
    """The excess on every subcarrier, (F, S): ``lasting``, but for what the frames contradict."""
    rows = np.arange(len(lasting))[:, None]
    change = residual.excess / lasting[rows, carriers]
    if change.shape[1] == 1:
        return np.asarray(lasting * significant(change, residual.variance))
    common = significant(  # of the median, which for a chi-squared variable lies low
        np.sort(change / (1 - residual.variance.clip(max=1) / 3))[:, change.shape[1] // 2],
        residual.variance.mean(axis=1) * np.pi / 2 / change.shape[1],
    )[:, None]
    excess = lasting * common
    excess[rows, carriers] *= significant(change / common, 2 * residual.variance)
    return np.asarray(excess)


def learn_profile(
    excess: np.ndarray, variance: np.ndarray, carriers: np.ndarray, n_carriers: int
) -> np.ndarray | None:
    """The excess that lasts on each subcarrier, (S,), from (F, C) of each. None without any."""
    means = excess.mean(axis=1)
    usable = np.isfinite(means)
    if not usable.any():
        return None
    usable &= means <= 10 * median(means[usable])  # a spike is no reason to expect another
    where, values = carriers[usable].ravel(), excess[usable].ravel()
    visits, typical = np.bincount(where, minlength=n_carriers), variance[usable].mean()
    seen = visits > 0
    levels = np.bincount(where, values, n_carriers)[seen] / visits[seen]
    variances = typical / visits[seen]
    middle = median(levels / (1 - variances.clip(max=1) / 3))
    common = float(significant(np.array(middle), typical / len(values)))
    profile = np.full(n_carriers, common)
    profile[seen] *= significant(levels / common, 2 * variances)
    return profile

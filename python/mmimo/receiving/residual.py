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
from mmimo.link.carrier_detection import StreamDetection
from mmimo.link.decisions import carrier_comb
from mmimo.receiving.statistics import median
from mmimo.waveform.ofdm import as_carrier_array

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
    noise: np.ndarray,
    data: np.ndarray,
    found: StreamDetection,
    read: tuple[np.ndarray, slice],
    powers: np.ndarray,
    *,
    n_ports: int,
    zero_forcing: bool,
) -> Residual:
    """On the subcarriers, (F, C), and the symbols that ``read`` names, of ``data`` and ``found``.

    ``h`` and ``noise``, which is v, are given on those subcarriers only.
    """
    carriers, symbols = read
    return Residual(
        *native.measure_residuals(
            h,
            noise,
            as_carrier_array(data),
            found.symbols.transpose(0, 3, 1, 2),
            found.sinr,
            powers,
            ~found.deficient & zero_forcing,
            n_ports,
            LEAST_DIMENSIONS,
            carriers,
            symbols.start,
            symbols.step,
        )
    )


def significant(ratio: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """``ratio`` where it differs from 1 beyond doubt, and else 1. So it is 1 for a NaN."""
    return native.significant(ratio, variance, SIGNIFICANCE, DEAD_BAND)


def frame_excess(lasting: np.ndarray, residual: Residual, carriers: np.ndarray) -> np.ndarray:
    """The excess on every subcarrier, (F, S): ``lasting``, but for what the frames contradict."""
    excess = np.array(lasting, float, order="C")
    native.correct_excess(excess, *residual[:2], carriers, SIGNIFICANCE, DEAD_BAND)
    return excess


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

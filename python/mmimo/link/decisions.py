"""What a known constellation tells about detected symbols: each user's phase, and its SINR.

``symbols`` is (F, K, T, S) complex64: each user's stream of one frame, as T symbols of S
subcarriers, with S = 1 without OFDM. ``sinr`` is (F, K, S). ``bits`` is the bits a symbol of a
square QAM, in any shape that broadcasts to ``symbols``. Symbols with 0 bits are not read.
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from mmimo.core.kernel import native

# Symbols read for each user and frame. They measure an SINR to 0.3 dB, and a phase to -27 dB of it.
SYMBOL_BUDGET = 256
CANDIDATE_BITS = (2, 4, 6)
# A measurement replaces the prediction once they differ by this many of its standard deviations.
SIGNIFICANCE = 2.5


def carrier_comb(first_frame: int, n_frames: int, step: int) -> np.ndarray:
    """The first subcarrier read in each frame, (F,). It moves on, so that all get their turn."""
    return ((first_frame % step + np.arange(n_frames)) % step).astype(np.uint64)


def track_phase(
    symbols: np.ndarray, sinr: np.ndarray, bits: ArrayLike | None, lead: float
) -> np.ndarray:
    """Takes each user's frequency offset out of ``symbols``, in place.

    Fits the phase a + b t to soft decisions, and returns (a, b) in radians, (F, K, 2).

    Args:
        bits: None tries QPSK, 16-QAM and 64-QAM on each user's frame, at three times the cost.
        lead: symbols from the middle of the pilots to the first of the data: (N + 1) / 2.
    """
    comb = np.zeros(len(symbols), np.uint64), carrier_step(symbols)
    candidates: tuple[ArrayLike, ...] = CANDIDATE_BITS if bits is None else (bits,)
    lines = np.empty((len(candidates), *symbols.shape[:2], 2))
    costs = np.zeros(lines.shape[:-1])
    for candidate, line, cost in zip(candidates, lines, costs, strict=True):
        native.fit_phases(symbols, sinr, _spread(candidate, symbols), *comb, lead, line)
        if bits is None:
            cost[...] = misfit(symbols, sinr, candidate, line)
    best = np.take_along_axis(lines, costs.argmin(axis=0)[None, ..., None], axis=0)[0]
    native.remove_phases(symbols, best)
    return best


def misfit(
    symbols: np.ndarray, sinr: np.ndarray, bits: ArrayLike | None, lines: np.ndarray | None = None
) -> np.ndarray:
    """How unlikely each user's symbols are once ``lines`` are taken out, (F, K).

    It is the mean squared distance to the nearest point, times the number of points. Without
    ``bits`` it is that of the likeliest QAM.
    """
    if bits is None:
        return np.asarray(np.min([misfit(symbols, sinr, b, lines) for b in CANDIDATE_BITS], axis=0))
    lines = np.zeros((*symbols.shape[:2], 2)) if lines is None else lines
    comb = np.zeros(len(symbols), np.uint64), carrier_step(symbols)
    errors = native.decision_errors(symbols, sinr, _spread(bits, symbols), *comb, lines)
    return np.asarray(errors[..., 0] * 2 ** errors[..., 2])


def measure_sinr(
    symbols: np.ndarray, sinr: np.ndarray, bits: ArrayLike, first_frame: int = 0
) -> np.ndarray:
    """``sinr`` as the symbols' distance from the constellation shows it, (F, K, S).

    Each user's frame gets one factor, so the shape over the subcarriers stays. A prediction that
    the symbols bear out stays as it is. Wrong decisions are allowed for, but symbols that are all
    wrong still read about 2 dB as QPSK, 9 dB as 16-QAM and 13 dB as 64-QAM. Of a user's several
    constellations only the largest is read.
    """
    step = carrier_step(symbols)
    starts = carrier_comb(first_frame, len(symbols), step)
    unturned = np.zeros((*symbols.shape[:2], 2))
    found = native.decision_errors(symbols, sinr, _spread(bits, symbols), starts, step, unturned)
    errors, counts, orders = np.moveaxis(found, -1, 0)
    n_read = sinr.shape[-1] // step
    read = starts.astype(int)[:, None, None] + step * np.arange(n_read)
    with np.errstate(divide="ignore", invalid="ignore"):
        predicted = -np.log(sinr if step == 1 else np.take_along_axis(sinr, read, axis=-1))
    factors = np.ones(errors.shape, np.float32)
    for order in set(orders.ravel().tolist()) - {0}:
        chosen = orders == order
        log_noise, log_error = _error_curve(int(order))
        expected = np.log(np.exp(np.interp(predicted[chosen], log_noise, log_error)).mean(axis=-1))
        seen = np.log(np.maximum(errors[chosen], np.exp(log_error[0])))
        differs = abs(seen - expected) * np.sqrt(counts[chosen]) > SIGNIFICANCE
        if not differs.any():
            continue
        ratio = np.interp(expected, log_error, log_noise) - np.interp(seen, log_error, log_noise)
        # Where many decisions are wrong, the symbols cannot vouch for more than was predicted.
        squared_spacing = 6 / (2**order - 1)
        blind = np.interp(expected, log_error, log_noise) > np.log(squared_spacing / 4)
        factors[chosen] = np.where(differs & ~(blind & (ratio > 0)), np.exp(ratio), 1)
    return np.asarray(sinr * factors[..., None], np.float32)


def qam_levels(bits: int) -> np.ndarray:
    """One axis of a square QAM of unit power, rising."""
    count = 1 << bits // 2
    return (np.arange(count) - (count - 1) / 2) * np.sqrt(6 / (count**2 - 1))


def nearest_points(symbols: np.ndarray, bits: int) -> np.ndarray:
    """Hard decisions on complex ``symbols`` of any shape."""
    levels = qam_levels(bits)
    edges = (levels[1:] + levels[:-1]) / 2
    real, imaginary = (levels[np.searchsorted(edges, x)] for x in (symbols.real, symbols.imag))
    return np.asarray(real + 1j * imaginary)


@cache
def _error_curve(bits: int) -> tuple[np.ndarray, np.ndarray]:
    """The logs of noise variances, and of the mean |symbol - nearest point|^2 that each gives."""
    levels = qam_levels(bits)
    log_noise = np.log(10) * np.arange(-14, 6, 0.05)
    deviation = np.sqrt(np.exp(log_noise) / 2)[:, None, None]
    edges = np.r_[-1e6, (levels[1:] + levels[:-1]) / 2, 1e6]
    # Axes: noise, level sent, level decided. A Gaussian's moments between two edges.
    u = (edges - levels[:, None]) / deviation
    density = np.exp(-(u**2) / 2) / np.sqrt(2 * np.pi)
    share, mean = np.diff(ndtr(u)), -np.diff(density)
    square, offset = share - np.diff(u * density), levels[:, None] - levels
    error = deviation**2 * square + 2 * deviation * offset * mean + offset**2 * share
    return log_noise, np.log(2 * error.sum(axis=2).mean(axis=1))


def carrier_step(symbols: np.ndarray) -> int:
    """From one subcarrier that is read to the next."""
    n_symbols, n_carriers = symbols.shape[2:]
    return min(max(n_symbols * n_carriers // SYMBOL_BUDGET, 1), n_carriers)


def _spread(bits: ArrayLike, symbols: np.ndarray) -> np.ndarray:
    return np.broadcast_to(np.asarray(bits, np.uint8), symbols.shape)

"""Square constellations of unit power, with Gray labels."""

import numpy as np
from numpy.typing import ArrayLike

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.kernel import native

# The levels of one axis, indexed by that axis's bits.
_LEVELS = {
    "qpsk": np.array([-1, 1]) / np.sqrt(2),
    "16qam": np.array([-3, -1, 3, 1]) / np.sqrt(10),
    "64qam": np.array([-7, -5, -1, -3, 7, 5, 1, 3]) / np.sqrt(42),
}
CONSTELLATIONS = tuple(_LEVELS)


def axis_levels(name: str) -> np.ndarray:
    return _LEVELS[checks.choice("constellation", name, CONSTELLATIONS)]


def points(name: str) -> np.ndarray:
    """Indexed by label. The low bits set the real part, as in gr-digital's QPSK."""
    levels = axis_levels(name)
    return (levels + 1j * levels[:, None]).ravel().astype(np.complex64)


def bits_per_symbol(name: str) -> int:
    return len(points(name)).bit_length() - 1


def soft_bits(symbols: ArrayLike, sinr: ArrayLike, constellation: str = "qpsk") -> np.ndarray:
    """Log-likelihood ratios, log P(1) / P(0), for a decoder: float32 (..., bits a symbol).

    For each bit, sinr * (min |y - x|^2 over the points x in which it is 0, less the same for 1).
    A label's lowest bit comes first. A symbol or SINR that is not finite gives zeros.

    Args:
        symbols: y, unbiased and at unit power, as ``detect`` gives them.
        sinr: linear, in a shape that broadcasts to ``symbols``. Of a ``Detection`` pass
            ``sinr[..., None]``, and each subcarrier is weighted by its own.
    """
    n_bits = bits_per_symbol(constellation)
    received = checks.numeric_array("symbols", symbols)
    weights = checks.numeric_array("sinr", sinr, "iuf")
    if (weights < 0).any():
        raise InputError("sinr has negative values; it must be linear and not dB")
    try:
        weights = np.broadcast_to(weights, received.shape)
    except ValueError:
        raise InputError(
            f"sinr has shape {weights.shape}; it must broadcast to the symbols' {received.shape}"
        ) from None
    ratios = np.empty((*received.shape, n_bits), np.float32)
    flat = np.asarray(received, np.complex64).ravel(), np.asarray(weights, np.float32).ravel()
    native.soft_bits(*flat, ratios.reshape(-1, n_bits))
    return ratios

"""Square constellations of unit power, with Gray labels."""

import numpy as np

from mmimo.core import checks

# The levels of one axis, indexed by that axis's bits.
_LEVELS = {
    "qpsk": np.array([-1, 1]) / np.sqrt(2),
    "16qam": np.array([-3, -1, 3, 1]) / np.sqrt(10),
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


def nearest_labels(name: str, symbols: np.ndarray) -> np.ndarray:
    """The label of the point nearest to each of complex64 ``symbols``, as uint8."""
    parts = np.ascontiguousarray(symbols).view(np.float32)
    bits = (parts > 0).view(np.uint8)
    if bits_per_symbol(name) == 4:
        bits = bits * np.uint8(2) + (abs(parts) < np.float32(2 / np.sqrt(10)))
    return bits[..., ::2] + bits[..., 1::2] * np.uint8(len(_LEVELS[name]))

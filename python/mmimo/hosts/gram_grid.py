"""H^H H on a few subcarriers, from which the others are interpolated.

Along the subcarriers, entry (k, j) holds the differences between the delays of users j and k. So
it is smooth where the channels are a few taps. Nearly all of its energy is at small differences,
where a polynomial is far more exact than a filter of that length with a flat band.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mmimo.core.band import used_bins
from mmimo.core.kernel import native

# Of the polynomial through each subcarrier's nearest nodes. On 38.901 channels 12 gain little.
POINTS = 8
MAX_STEP = 64
STEPS = (1, 2, 3, 4, 5, 6, 8, 12)
# The share by which a user's squared error may rise if the host detects alone: 0.004 dB. An error
# that n hosts have in common counts n times as much, which for 16 is still under 0.1 dB.
MOST_LOSS = 1e-3
# Where hosts together are to give the very symbols of one: 50 dB under their noise.
MOST_LOSS_IF_EXACT = 1e-5
# Groups of subcarriers that are probed, beside one at an edge. The error is alike all over.
N_PROBES = 3


class GramGrid(NamedTuple):
    """``nodes`` are the subcarriers that are sent. carrier_statistics.h has the others' shapes."""

    nodes: np.ndarray
    starts: np.ndarray
    weights: np.ndarray


def all_nodes(n_carriers: int, step: int) -> np.ndarray:
    """From each edge to the middle in gaps of 1, 2, 3 and so on up to ``step``; and the middle.

    At an edge the nodes lie on one side only, and must be denser to keep a polynomial in hand.
    """
    inward = np.minimum(np.arange(n_carriers), step).cumsum()
    half = inward[inward < n_carriers // 2]
    return np.unique(np.r_[half, n_carriers // 2, n_carriers - 1 - half])


@lru_cache(maxsize=1024)
def gram_grid(n_carriers: int, carriers: range, step: int) -> GramGrid:
    """Lagrange's weights for ``carriers``, over the signed bins, and the nodes that they need."""
    nodes, bins = all_nodes(n_carriers, step), used_bins(n_carriers).astype(float)
    points, padding = min(POINTS, len(nodes)), -len(carriers) % native.GROUP
    wanted = np.pad(np.array(carriers), (0, padding), "edge").reshape(-1, native.GROUP)
    first = np.clip(np.searchsorted(nodes, wanted) - points // 2, 0, len(nodes) - points)
    nodes, first = nodes[first.min() : first.max() + points], first - first.min()
    used = first[..., None] + np.arange(points)
    places, own = bins[nodes[used]], np.eye(points, dtype=bool)
    distances = np.where(own, 1, (bins[wanted][..., None] - places)[..., None, :])
    gaps = np.where(own, 1, places[..., None] - places[..., None, :])

    span = int((first[:, -1] - first[:, 0]).max()) + points
    starts = np.minimum(first[:, 0], len(nodes) - span)
    weights = np.zeros((*wanted.shape, span), np.float32)
    np.put_along_axis(weights, used - starts[:, None, None], (distances / gaps).prod(-1), -1)
    weights[-1, native.GROUP - padding :] = 0
    return GramGrid(nodes.astype(np.int64), starts.astype(np.int64), weights.swapaxes(1, 2).copy())


def widest_step(
    triangle: np.ndarray, noise: np.ndarray, powers: np.ndarray, frame: int, most_loss: float
) -> int:
    """The step that costs no user more than ``most_loss``, as measured on this frame; else 1.

    Args:
        triangle: H^H H as in a ``Record``, (S, K (K + 1) / 2, 1), from ``carriers_last``.
        noise: (S,).
        powers: (K,), of each user's data.
        frame: its index, with which the probes move on.
    """
    n_carriers = len(triangle)
    last = (n_carriers - 1) // native.GROUP
    stride = max(last // N_PROBES, 1)
    probes = sorted({frame % 2 * last, *range(frame % stride, last, stride)[:N_PROBES]})
    holds, fails = 0, len(STEPS)
    while fails - holds > 1:
        tried = (holds + fails) // 2
        grid = gram_grid(n_carriers, range(n_carriers), STEPS[tried])
        shares = native.interpolation_loss(triangle[None], grid, powers, noise, probes)
        holds, fails = (tried, fails) if shares.mean(axis=0).max() <= most_loss else (holds, tried)
    return STEPS[holds]

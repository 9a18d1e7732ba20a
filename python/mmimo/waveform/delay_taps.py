"""Channels held as a few delay taps, and made into H only where it is wanted.

A full FFT for each antenna and user would cost more than all of detection. So the taps go through
a short one, which gives the channel on a coarse grid of frequencies, and each subcarrier is
interpolated from the nearest few of those with a Kaiser-Bessel kernel. The taps are first divided
by that kernel's transform. This is the non-uniform FFT, and its error is under -80 dB.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import i0

from mmimo.core.band import used_bins
from mmimo.core.kernel import native

# The error falls as exp(-pi n sqrt(1 - 1 / OVERSAMPLING)), for a kernel of n = 6 points.
OVERSAMPLING = 1.6


class CoarseSpectra(NamedTuple):
    """What the kernels take in place of H. coarse_channel.h has the shapes."""

    spectra: np.ndarray
    first: np.ndarray
    stencil: Any


class DelayTaps:
    """H[f, s, m, k] = sum_d taps[f, k, m, d] exp(-2j pi b_s (first[f, k] + d) / grid).

    b_s is subcarrier s's signed bin. The arrays must not change once H has been asked for.

    Attributes:
        taps: (F, K, M, W) complex64.
        first: (F, K) whole numbers of any sign, the delay of each user's first tap.
        grid: the points of the circle of delays. One is fft_size / grid samples.
    """

    ndim = 4

    def __init__(self, taps: np.ndarray, first: np.ndarray, grid: int, n_carriers: int) -> None:
        self.taps, self.first, self.grid, self.n_carriers = taps, first, grid, n_carriers
        self._coarse: CoarseSpectra | None = None

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """Of H: (F, S, M, K)."""
        n_frames, n_users, n_antennas, _ = self.taps.shape
        return n_frames, self.n_carriers, n_antennas, n_users

    def __len__(self) -> int:
        return len(self.taps)

    def __getitem__(self, frames: slice | np.ndarray) -> "DelayTaps":
        part = DelayTaps(self.taps[frames], self.first[frames], self.grid, self.n_carriers)
        if self._coarse is not None and (isinstance(frames, np.ndarray) or frames.step is None):
            spectra, first, stencil = self._coarse
            part._coarse = CoarseSpectra(spectra[frames], first[frames], stencil)
        return part

    def dense(self, out: np.ndarray | None = None) -> np.ndarray:
        """H, (F, S, M, K)."""
        out = np.empty(self.shape, np.complex64) if out is None else out
        native.expand_channel(self.coarse, out)
        return out

    def at(self, carriers: np.ndarray) -> np.ndarray:
        """H on each frame's ``carriers``, (F, C), as (F, C, M, K)."""
        return native.pick_carriers(self.coarse, carriers)

    @property
    def coarse(self) -> CoarseSpectra:
        if self._coarse is None:
            stencil = _stencil(self.n_carriers, self.grid, self.taps.shape[-1])
            first = np.ascontiguousarray(self.first, np.int64)
            self._coarse = CoarseSpectra(native.coarse_spectra(self.taps, stencil), first, stencil)
        return self._coarse


Channel = np.ndarray | DelayTaps


def dense(h: Channel) -> np.ndarray:
    return h.dense() if isinstance(h, DelayTaps) else h


@lru_cache(maxsize=32)
def _stencil(n_carriers: int, grid: int, width: int) -> Any:
    """How subcarriers follow from a coarse spectrum."""
    points = native.KERNEL_POINTS
    # FFTW is fastest on these sizes.
    least = max(OVERSAMPLING * width, 2 * points)
    size = min(odd << max(int(np.ceil(np.log2(least / odd))), 1) for odd in (1, 5))
    # Beatty, Nishimura and Pauly's shape, which puts the kernel's first alias just out of band.
    beta = np.pi * np.sqrt((points * (1 - width / size / 2)) ** 2 - 0.8)
    delays = (np.arange(width) - width // 2) / size
    root = np.sqrt(beta**2 - (np.pi * points * delays) ** 2)
    taper = i0(beta) * root / (points * np.sinh(root))

    padding = -n_carriers % native.GROUP
    bins = np.pad(used_bins(n_carriers), (0, padding), "edge").reshape(-1, native.GROUP)
    places = bins * size / grid
    starts = np.floor(places[:, 0] - points / 2).astype(np.int64) + 1
    span = int(np.ceil(places[:, -1] + points / 2 - starts).max(initial=points))
    distances = places[:, None] - (starts[:, None] + np.arange(span))[..., None]
    inside = 1 - (2 * distances / points) ** 2
    weights = np.where(inside > 0, i0(beta * np.sqrt(abs(inside))) / i0(beta), 0)
    weights[-1, :, native.GROUP - padding :] = 0
    return native.Stencil(
        n_carriers,
        size,
        taper.astype(np.float32),
        weights.astype(np.float32),
        starts % size,
        bins % grid,
        np.exp(-2j * np.pi * np.arange(grid) / grid).astype(np.complex64),
    )

"""Interference rejection as data: the matrix that makes noise and interference white."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mmimo.core.kernel import native
from mmimo.link.carrier_detection import kernel_channel
from mmimo.waveform.delay_taps import Channel
from mmimo.waveform.ofdm import carriers_last

MAX_BANDS = 16
LEAST_BAND_CARRIERS = 12


def carrier_bands(n_carriers: int, most: int = MAX_BANDS) -> np.ndarray:
    """The band of each subcarrier, (S,), rising from 0."""
    n_bands = min(max(n_carriers // LEAST_BAND_CARRIERS, 1), most)
    return np.arange(n_carriers) * n_bands // n_carriers


@dataclass(frozen=True, eq=False)
class Whitening:
    """W_b = (I - L_b R_b^H) diag(w) on the subcarriers of band b.

    MMSE detection on W h and W y is MMSE detection with the covariance (W^H W)^-1 of noise and
    interference, in units of the noise.

    Attributes:
        weights: w, (M,). 1 for a sound port, and 0 for one that is left out.
        left, right: L and R, (B, M, r). A band with fewer than r interferers has zero columns.
        bands: the band of each subcarrier, (S,).
    """

    weights: np.ndarray
    left: np.ndarray
    right: np.ndarray
    bands: np.ndarray

    @classmethod
    def of_ports(cls, weights: np.ndarray, bands: np.ndarray) -> "Whitening":
        none = np.zeros((bands[-1] + 1, len(weights), 0), complex)
        return cls(weights, none, none, bands)

    @cached_property
    def ranks(self) -> np.ndarray:
        """The number of suppressed directions in each band, (B,)."""
        return np.asarray(self.left.any(axis=1).sum(axis=1))

    @property
    def is_identity(self) -> bool:
        return not self.ranks.any() and bool((self.weights == 1).all())

    @cached_property
    def lost_share(self) -> np.ndarray:
        """E|h - W h|^2 / E|h|^2 for a channel of any direction, on each subcarrier; (S,)."""
        by_ports = ((1 - self.weights) ** 2).sum()
        by_band = by_ports + (abs(self.left) ** 2).sum(axis=(1, 2))
        return np.asarray(by_band / len(self.weights))[self.bands]

    def suppressing(self, band: int, direction: np.ndarray, gain: float) -> "Whitening":
        """This, followed in one band by an amplitude ``gain`` along the unit ``direction``."""
        rank = self.ranks[band]
        room = ((0, 0), (0, 0), (0, int(rank == self.left.shape[2])))
        left, right = np.pad(self.left, room), np.pad(self.right, room)
        right[band, :, rank] = direction - right[band] @ (left[band].conj().T @ direction)
        left[band, :, rank] = (1 - gain) * direction
        return Whitening(self.weights, left, right, self.bands)

    def in_band(self, band: int, values: np.ndarray) -> np.ndarray:
        """W_b times (..., M, n). The plain twin of ``apply``."""
        weighted = self.weights[:, None] * values
        if not self.ranks[band]:
            return weighted
        return np.asarray(weighted - self.left[band] @ (self.right[band].conj().T @ weighted))

    def apply(self, values: Channel) -> np.ndarray:
        """W times complex64 (F, S, M, n), as a new array. It is C-ordered if ``values`` is."""
        c_ordered = isinstance(values, np.ndarray) and values.flags.c_contiguous
        out = np.empty(values.shape, np.complex64) if c_ordered else carriers_last(*values.shape)
        native.whiten(kernel_channel(values), *self._factors, out)
        return out

    @cached_property
    def _factors(self) -> tuple[np.ndarray, ...]:
        adjoint = self.right.conj().transpose(0, 2, 1) * self.weights
        factors = (np.ascontiguousarray(part, np.complex64) for part in (self.left, adjoint))
        places = self.ranks.astype(np.uint64), self.bands.astype(np.uint64)
        return self.weights.astype(np.float32), *factors, *places

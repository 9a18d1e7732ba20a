"""Finds a known signal in E excerpts of M antennas' samples, and cancels it there."""

from functools import cached_property

import numpy as np
import scipy.fft

from mmimo.core.kernel import native
from mmimo.waveform.excerpts import ExcerptLayout, Known

# Added to the diagonal of the taps' Gram matrix, which is 1. Neighbouring delays look much alike.
LOADING = 1e-4


def spectra_of(samples: np.ndarray, length: int | None = None) -> np.ndarray:
    """The DFTs along the last axis, padded to a fast size of at least ``length``."""
    # FFTW is quickest with a good many factors of 2.
    size = 16 * scipy.fft.next_fast_len(-(-(length or samples.shape[-1]) // 16), real=True)
    padded = np.empty((*samples.shape[:-1], size), np.complex64)
    padded[..., : samples.shape[-1]], padded[..., samples.shape[-1] :] = samples, 0
    native.fft(padded.reshape(-1, size), padded.reshape(-1, size))
    return padded


class Correlator:
    """A place is an index into the layout's ``delays``. The signal is scaled to unit energy."""

    def __init__(self, known: Known, layout: ExcerptLayout) -> None:
        self._n_delays = len(layout.delays)
        scale = 1 / np.linalg.norm(known.own, axis=1, keepdims=True)
        self._spectrum = spectra_of(known.own * scale, layout.length)
        self._matched = self._spectrum.conj() * np.float32(1 / self._spectrum.shape[1])
        self._start = min(known.start, self._n_delays)
        self._around = (
            known.around[:, known.start - self._start : known.start + layout.length] * scale
        )

    @cached_property
    def _autocorrelation(self) -> np.ndarray:
        return self.correlate(self._spectrum[:, None])[:, 0]

    def correlate(self, spectra: np.ndarray) -> np.ndarray:
        """From ``spectra_of`` the excerpts, (E, M, delays)."""
        return np.asarray(native.correlate_spectra(spectra, self._matched, self._n_delays))

    def fit(self, correlations: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The least-squares taps at those places, (E, M, places)."""
        lags = places[:, None] - places
        gram = self._autocorrelation[:, abs(lags)]
        gram.imag *= np.sign(lags)
        gram = gram + LOADING * np.eye(len(places))
        taps = np.linalg.solve(gram, correlations[..., places].swapaxes(1, 2))
        return taps.swapaxes(1, 2).astype(np.complex64, order="C")

    def add(self, places: np.ndarray, taps: np.ndarray, excerpts: np.ndarray) -> None:
        """Adds the signal through those taps to ``excerpts``, (E, M, length)."""
        native.add_through_taps(self._around, self._start - places, taps, excerpts)

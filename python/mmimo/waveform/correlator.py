"""Finds a known signal in E excerpts of M antennas' samples, and cancels it there."""

from functools import cached_property

import numpy as np
import scipy.fft

from mmimo.core.kernel import native
from mmimo.plan import PilotPlan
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


class Excerpts:
    """``samples`` is (E, M, length), C-ordered complex64. Change them only through ``writable``."""

    def __init__(self, samples: np.ndarray) -> None:
        self.samples = samples
        self._spectra: np.ndarray | None = None

    @property
    def spectra(self) -> np.ndarray:
        if self._spectra is None:
            self._spectra = spectra_of(self.samples)
        return self._spectra

    def writable(self) -> np.ndarray:
        self._spectra = None
        return self.samples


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
        return self._correlate(self._spectrum[:, None])[:, 0]

    def correlate(self, excerpts: Excerpts) -> np.ndarray:
        """(E, M, delays)."""
        return self._correlate(excerpts.spectra)

    def _correlate(self, spectra: np.ndarray) -> np.ndarray:
        return np.asarray(native.correlate_spectra(spectra, self._matched, self._n_delays))

    def fit(self, correlations: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The least-squares taps at those places, (E, M, places)."""
        lags = places[:, None] - places
        gram = self._autocorrelation[:, abs(lags)]
        gram.imag *= np.sign(lags)
        gram = gram + LOADING * np.eye(len(places))
        taps = np.linalg.solve(gram, correlations[..., places].swapaxes(1, 2))
        return taps.swapaxes(1, 2).astype(np.complex64, order="C")

    def add(self, places: np.ndarray, taps: np.ndarray, excerpts: Excerpts) -> None:
        """Adds the signal through those taps."""
        native.add_through_taps(self._around, self._start - places, taps, excerpts.writable())


class FlatCorrelator:
    """The same for a user's pilots without OFDM, which come by one path only.

    They are few of an excerpt's samples, and alike in all frames but for the hop. So the frames are
    added first, and no transform is needed.
    """

    def __init__(self, plan: PilotPlan, user: int, first: int, layout: ExcerptLayout) -> None:
        n_frames, beside, self._layout = layout.n_frames, layout.n_neighbours, layout
        frames = np.arange(-beside, n_frames + beside)
        indices = np.add.outer(
            first % plan.period + n_frames * np.arange(layout.n_excerpts), frames
        )
        hops, pilots = plan.rotations[indices % plan.period, user], plan.pilots[:, user]
        pilots = pilots / (np.linalg.norm(pilots) * n_frames**0.5)
        self._hops = hops[:, beside : beside + n_frames].astype(np.complex64, order="C")
        self._pilots = np.tile(pilots.astype(np.complex64), (layout.n_excerpts, 1))
        self._sent = (hops[..., None] * pilots).conj().reshape(len(hops), 1, -1).astype("c8")
        starts = frames * layout.stride + layout.frame.pilot_start
        self._positions = np.add.outer(starts, np.arange(len(pilots))).ravel()

    def correlate(self, excerpts: Excerpts) -> np.ndarray:
        layout, n_delays = self._layout, self._layout.early + self._layout.late + 1
        comb = layout.frame.pilot_start, layout.stride, n_delays + self._pilots.shape[1] - 1
        added = native.correlate_comb(excerpts.samples, self._hops, *comb)
        return np.asarray(native.correlate_comb(added, self._pilots, 0, 1, n_delays))

    def fit(self, correlations: np.ndarray, places: np.ndarray) -> np.ndarray:
        return correlations[..., places] * np.float32(1 / (1 + LOADING))

    def add(self, places: np.ndarray, taps: np.ndarray, excerpts: Excerpts) -> None:
        positions = self._positions + places.item()
        inside = slice(*positions.searchsorted([0, self._layout.length]))
        excerpts.writable()[..., positions[inside]] += taps * self._sent[..., inside]


def pilot_correlator(
    plan: PilotPlan, user: int, first: int, layout: ExcerptLayout
) -> Correlator | FlatCorrelator:
    """For a user's pilots, in the measurement from frame ``first`` on."""
    if layout.frame.fft_size is None:
        return FlatCorrelator(plan, user, first, layout)
    return Correlator(layout.pilots(plan, user, first), layout)

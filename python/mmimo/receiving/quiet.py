"""Noise and interference, heard where no user sends: in the guard or on empty subcarriers."""

import copy
import math

import numpy as np
import scipy.fft

from mmimo.core.kernel import native
from mmimo.frame import FrameFormat
from mmimo.receiving.statistics import median
from mmimo.waveform.noise import quiet_span
from mmimo.waveform.ofdm import subcarrier_bins

# A null steered from n samples lets M / n of one antenna's noise through.
SAMPLES_PER_ANTENNA = 4
LEAST_SAMPLES, MOST_SAMPLES = 128, 1024
MOST_FRAMES = 128
# Of a flat frame's guard, so that the samples come from several frames.
MOST_FLAT_SAMPLES = 64


class QuietSamples:
    """The latest frames' ``quiet_span``.

    Attributes:
        in_band: whether they show the users' own frequencies. Empty subcarriers lie in the
            radio's filter slopes and next to other channels, so they are only a hint.
    """

    def __init__(self, frame: FrameFormat, n_antennas: int, bands: np.ndarray) -> None:
        begin, end = quiet_span(frame) or (0, 0)
        self.in_band, self._ofdm = frame.guard > 0, frame.fft_size is not None
        self._length = end - begin if self._ofdm else min(end - begin, MOST_FLAT_SAMPLES)
        groups = _bins_by_band(frame, self._length, bands)
        self._bins = np.concatenate(groups).astype(np.int64)
        self._groups = np.split(
            np.arange(len(self._bins)), np.cumsum([*map(len, groups[:-1])], dtype=int)
        )
        wanted = min(max(SAMPLES_PER_ANTENNA * n_antennas, LEAST_SAMPLES), MOST_SAMPLES)
        fewest = max(min(map(len, groups)), 1)
        self.n_kept = min(math.ceil(wanted / fewest), MOST_FRAMES)
        # With OFDM only the bins of the spectrum that serve are kept, and behind them the mean.
        self._parts: list[np.ndarray] = []

    def __bool__(self) -> bool:
        return bool(self._parts) and all(map(len, self._groups))

    def copy(self) -> "QuietSamples":
        twin = copy.copy(self)
        twin._parts = self._parts[:]
        return twin

    def add(self, samples: np.ndarray) -> None:
        """``samples`` is (F, M, L). Frames with a NaN are left out."""
        newest = samples[-self.n_kept :, :, -self._length :]
        if self._ofdm:
            newest = native.quiet_spectra(newest, self._bins)
        sound = np.isfinite(newest[..., -1:] if self._ofdm else newest).all(axis=(1, 2))
        if sound.any():
            self._parts.append(newest if self._ofdm and sound.all() else newest[sound])
        while sum(map(len, self._parts[1:])) >= self.n_kept:
            del self._parts[0]

    def offset(self) -> np.ndarray:
        """Each port's DC, (M,)."""
        values = self._samples()[..., -1:] if self._ofdm else self._samples()
        return np.asarray(values.mean(axis=(0, 2), dtype=complex))

    def offset_power(self) -> float:
        """The ports' mean DC power, cheaply: with OFDM from one frame."""
        offset = self._parts[-1][-1, :, -1].astype(complex) if self._ofdm else self.offset()
        return float(np.vdot(offset, offset).real / len(offset))

    def port_powers(self) -> np.ndarray:
        """Each port's power, (M,), cheaply: with OFDM from one frame. A rare spike is ignored."""
        if self._ofdm:
            parts = self._parts[-1][-1, :, :-1].view(np.float32)
            return np.asarray(np.einsum("mn,mn->m", parts, parts, dtype=float) / len(self._bins))
        powers = abs(self._samples()).astype(float) ** 2
        totals = powers.sum(axis=(1, 2))
        return np.asarray(powers[totals <= 10 * median(totals)].mean(axis=(0, 2)))

    def by_band(self) -> list[np.ndarray]:
        """(M, n) for each band; one for them all unless ``in_band``. OFDM is blind to DC."""
        samples = self._samples()
        return [
            np.concatenate(samples[..., bins], axis=1)[:, -MOST_SAMPLES:].astype(complex)
            for bins in self._groups
        ]

    def _samples(self) -> np.ndarray:
        self._parts = [np.concatenate(self._parts)[-self.n_kept :]]
        return self._parts[0]


def _bins_by_band(frame: FrameFormat, length: int, bands: np.ndarray) -> list[np.ndarray]:
    """Which of ``length`` samples, or with OFDM of their spectrum's bins, serve each band."""
    if frame.fft_size is None or not length:
        return [np.arange(length)]
    used, bins = subcarrier_bins(frame), scipy.fft.fftfreq(length) * frame.fft_size
    if not frame.guard:  # the outer half of the empty ones, clear of the users' sidelobes
        return [np.flatnonzero(abs(bins) > (used[-1] + frame.fft_size / 2) / 2 - 0.5)]
    inside = (bins != 0) & (bins > used[0] - 0.5) & (bins < used[-1] + 0.5)
    nearest = bands[np.searchsorted(used, bins - 0.5).clip(max=len(used) - 1)]
    return [np.flatnonzero(inside & (nearest == band)) for band in range(bands[-1] + 1)]

"""Symbols to samples and back. Without OFDM a symbol is a sample."""

from functools import lru_cache
from itertools import product

import numpy as np
import scipy.fft

from mmimo.core.kernel import native
from mmimo.frame import FrameFormat

# Spectra are sorted by subcarrier while they are still in the cache.
PIECE_SAMPLES = 1 << 16


def subcarrier_bins(frame: FrameFormat) -> np.ndarray:
    """The signed FFT bins in use, rising, (S,). DC and the band edges stay empty."""
    below = frame.n_carriers // 2
    return np.r_[-below:0, 1 : frame.n_carriers - below + 1]


@lru_cache(maxsize=16)
def _cover(frame: FrameFormat) -> np.ndarray:
    """A chirp across the subcarriers. Without it a pilot, equal on them all, is an impulse."""
    bins = subcarrier_bins(frame)
    return np.exp(1j * np.pi * bins**2 / (frame.n_carriers + 1)).astype(np.complex64)


def modulate(frame: FrameFormat, symbols: np.ndarray) -> np.ndarray:
    """(F, S, P, T) symbols on P ports -> (F, P, T * symbol_samples) samples.

    The FFT is unitary, so a subcarrier sees the same noise variance as a sample.
    """
    if frame.fft_size is None:
        return symbols[:, 0]
    n_frames, _, n_ports, n_symbols = symbols.shape
    grid = np.zeros((n_frames, n_ports, n_symbols, frame.fft_size), np.complex64)
    grid[..., subcarrier_bins(frame)] = np.moveaxis(symbols, 1, -1) * _cover(frame)
    body = scipy.fft.ifft(grid, norm="ortho", overwrite_x=True)
    samples = np.concatenate([body[..., frame.fft_size - frame.cp_len :], body], axis=-1)
    return samples.reshape(n_frames, n_ports, n_symbols * frame.symbol_samples)


def demodulate(
    frame: FrameFormat, samples: np.ndarray, out: np.ndarray | None = None
) -> np.ndarray:
    """(F, P, T * symbol_samples) samples -> (F, S, P, T) symbols. ``out`` serves only OFDM."""
    if frame.fft_size is None:
        return samples[:, None]
    n_frames, n_ports, n_symbols = *samples.shape[:2], samples.shape[2] // frame.symbol_samples
    if out is None:
        out = np.empty((n_frames, frame.n_carriers, n_ports, n_symbols), np.complex64)
    body = samples.reshape(n_frames, n_ports, n_symbols, frame.symbol_samples)[..., frame.cp_len :]
    rows = out.reshape(n_frames, frame.n_carriers, n_ports * n_symbols)
    picking = subcarrier_bins(frame) % frame.fft_size, _cover(frame).conj()
    port_step = max(PIECE_SAMPLES // max(samples.shape[2], 1), 1)
    frame_step = max(port_step // n_ports, 1)
    for f, port in product(range(0, n_frames, frame_step), range(0, n_ports, port_step)):
        spectra = scipy.fft.fft(body[f : f + frame_step, port : port + port_step], norm="ortho")
        spectra = spectra.astype(np.complex64, copy=False).reshape(len(spectra), -1, frame.fft_size)
        native.pick_carriers(spectra, *picking, rows[f : f + frame_step], port * n_symbols)
    return out

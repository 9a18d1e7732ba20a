"""Symbols to samples and back. Without OFDM a symbol is a sample."""

from functools import lru_cache

import numpy as np
import scipy.fft

from mmimo.frame import FrameFormat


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


def demodulate(frame: FrameFormat, samples: np.ndarray) -> np.ndarray:
    """(F, P, T * symbol_samples) samples -> (F, S, P, T) symbols. It may return a strided view."""
    if frame.fft_size is None:
        return samples[:, None]
    n_symbols = samples.shape[2] // frame.symbol_samples
    body = samples.reshape(*samples.shape[:2], n_symbols, frame.symbol_samples)[..., frame.cp_len :]
    grid = scipy.fft.fft(body, norm="ortho")[..., subcarrier_bins(frame)]
    return np.moveaxis(grid * _cover(frame).conj(), -1, 1)

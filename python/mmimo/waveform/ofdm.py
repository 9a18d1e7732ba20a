"""Symbols to samples and back. Without OFDM a symbol is a sample."""

from functools import lru_cache

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from mmimo.core import checks
from mmimo.core.kernel import native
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


@lru_cache(maxsize=16)
def _carrier_factors(frame: FrameFormat, advance: int, fractions: tuple[float, ...]) -> np.ndarray:
    """What turns a window's unscaled DFT into symbols, (len(fractions), S)."""
    size = frame.fft_size or 1
    turns = np.outer(advance - np.array(fractions), subcarrier_bins(frame)) / size
    return (np.exp(2j * np.pi * turns) * _cover(frame).conj() / np.sqrt(size)).astype(np.complex64)


def demodulate(
    frame: FrameFormat,
    samples: np.ndarray,
    out: np.ndarray | None = None,
    *,
    advance: int = 0,
    fractions: ArrayLike | None = None,
) -> np.ndarray:
    """(F, P, T * symbol_samples) samples -> (F, S, P, T) symbols. The options serve only OFDM.

    Bin b of port p is multiplied by exp(2j pi b (advance - fractions[p]) / fft_size), so that
    neither option changes the channel that is seen.

    Args:
        advance: each FFT window starts so many samples before the prefix's end, 0 to ``cp_len``.
            It is then free of other symbols for delays from -advance to cp_len - advance.
        fractions: (P,), in samples. Port p took its sample n at the time n + fractions[p].
    """
    if frame.fft_size is None:
        return samples[:, None]
    n_frames, n_ports, n_symbols = *samples.shape[:2], samples.shape[2] // frame.symbol_samples
    if out is None:
        out = np.empty((n_frames, frame.n_carriers, n_ports, n_symbols), np.complex64)
    advance = checks.integer("advance", advance, 0, frame.cp_len)
    lateness = (0.0,) if fractions is None else tuple(np.ravel(fractions).tolist())
    native.demodulate(
        np.ascontiguousarray(samples, np.complex64),
        frame.fft_size,
        frame.cp_len,
        advance,
        _carrier_factors(frame, advance, lateness),
        out.reshape(n_frames, frame.n_carriers, n_ports, n_symbols),
    )
    return out

"""Reads frames between their samples, for a clock that is a few parts per million off."""

import numpy as np
import scipy.fft
from scipy.special import i0

HALF_WIDTH = 16
KAISER_BETA = 6.0
# One filter serves a stretch over which the delay changes by this many samples.
MAX_SLIP = 0.02
MIN_STRETCH = 64


def resample(frames: np.ndarray, starts: np.ndarray, step: float, count: int) -> np.ndarray:
    """out[f, n] = frames[f] at position starts[f] + n * step, by a windowed sinc; (F, count).

    ``step`` is close to 1, and ``starts`` lie within one sample of each other. Outside its
    samples a frame is zero. The filter is flat over 88 % of the band.
    """
    out = np.empty((len(frames), count), np.complex64)
    stretch = max(int(MAX_SLIP / max(abs(step - 1), 1e-12)), MIN_STRETCH)
    lags = np.arange(HALF_WIDTH + 1, -HALF_WIDTH - 1, -1)
    for begin in range(0, count, stretch):
        length = min(stretch, count - begin)
        shifts = starts + (begin + (length - 1) / 2) * (step - 1)
        whole = int(np.floor(shifts.min()))
        taps = _windowed_sinc((shifts - whole)[:, None] - lags)
        size = scipy.fft.next_fast_len(length + len(lags) - 1)
        part = _cut(frames, begin + whole - HALF_WIDTH, size)
        spectrum = scipy.fft.fft(part, overwrite_x=True) * scipy.fft.fft(taps, size)
        out[:, begin : begin + length] = scipy.fft.ifft(spectrum)[:, len(lags) - 1 :][:, :length]
    return out


def phasors(phases: np.ndarray, step: float, count: int) -> np.ndarray:
    """exp(j (phases[f] + n * step)), (F, count)."""
    ramp = np.exp(1j * step * np.arange(count)).astype(np.complex64)
    return np.exp(1j * phases).astype(np.complex64)[:, None] * ramp


def _windowed_sinc(x: np.ndarray) -> np.ndarray:
    inside = np.maximum(1 - (x / HALF_WIDTH) ** 2, 0)
    window = (inside > 0) * i0(KAISER_BETA * np.sqrt(inside)) / i0(KAISER_BETA)
    return (np.sinc(x) * window).astype(np.float32)


def _cut(frames: np.ndarray, begin: int, length: int) -> np.ndarray:
    part = np.zeros((len(frames), length), np.complex64)
    inside = frames[:, max(begin, 0) : max(begin + length, 0)]
    part[:, max(-begin, 0) :][:, : inside.shape[1]] = inside
    return part

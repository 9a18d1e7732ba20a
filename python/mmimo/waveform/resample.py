"""Reads frames between their samples, for a clock that is a few parts per million off."""

import math

import numpy as np
from scipy.special import i0

from mmimo.core.kernel import native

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
    frames = np.ascontiguousarray(frames, np.complex64)
    offsets = np.arange(-HALF_WIDTH, HALF_WIDTH + 2)
    for begin in range(0, count, stretch):
        length = min(stretch, count - begin)
        shifts = starts + (begin + (length - 1) / 2) * (step - 1)
        whole = int(np.floor(shifts.min()))
        taps = _windowed_sinc((shifts - whole)[:, None] - offsets)
        native.correlate_rows(frames, begin + whole - HALF_WIDTH, taps, out, begin, length)
    return out


def phasors(phases: np.ndarray, step: float, count: int) -> np.ndarray:
    """exp(j (phases[f] + n * step)), (F, count)."""
    # As a product of a slow and a fast ramp, since an exponential costs some 30 multiplications.
    steps = step * np.arange(math.isqrt(count) + 1)
    slow = np.exp(1j * (phases[:, None] + len(steps) * steps)).astype(np.complex64)
    ramps = slow[..., None] * np.exp(1j * steps).astype(np.complex64)
    return ramps.reshape(len(phases), len(steps) ** 2)[:, :count]


def _windowed_sinc(x: np.ndarray) -> np.ndarray:
    inside = np.maximum(1 - (x / HALF_WIDTH) ** 2, 0)
    window = (inside > 0) * i0(KAISER_BETA * np.sqrt(inside)) / i0(KAISER_BETA)
    return (np.sinc(x) * window).astype(np.float32)

"""What each antenna's samples show without the pilots: level, noise, DC and clipping."""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from mmimo.frame import FrameFormat
from mmimo.waveform.ofdm import subcarrier_bins

# A converter's largest code is a little under full scale: 127 / 128 at 8 bits.
CLIP_LEVEL = 0.99
# Noise never brings so many samples to the same peak.
PLATEAU_SAMPLES, PLATEAU_WIDTH = 8, 1e-5
# Where a burst's tail is missed: the 20 samples that an X3xx may swallow, less their edges.
TAIL, BEFORE_TAIL = slice(-14, -2), slice(-96, -32)
# An idle packet sender repeats its symbols, so frames do not average those 12 samples. They dip to
# a half by chance about once in ten formats, and to this share hardly ever.
CUT_SHARE = 0.2


class Levels(NamedTuple):
    """Each is (M,). Powers are linear, in the samples' own units.

    Attributes:
        level: while the users send. ``peak`` is the largest real or imaginary part then.
        noise: None if the frame has no place to measure it.
        clipped: the share of the samples.
    """

    level: np.ndarray
    peak: np.ndarray
    noise: np.ndarray | None
    dc: np.ndarray
    clipped: np.ndarray


def measure_levels(frame: FrameFormat, frames: np.ndarray, full_scale: float) -> Levels:
    """``frames`` is (F, M, n_samples), cut where the users' frames begin."""
    uplink = frames[..., : frame.uplink_end]
    quiet = _quietest(frame, frames) if frame.guard else None
    # Flat pilots that do not hop have a mean of their own.
    rest = frames[..., frame.uplink_start : frame.uplink_end] if frame.n_uplink else uplink
    dc = (rest if quiet is None else quiet).mean(axis=(0, 2), dtype=complex)
    noise = None
    if quiet is not None:
        noise = _power(quiet - dc[:, None])
    elif frame.fft_size is not None:
        noise = _empty_subcarriers(frame, frames)
    parts = np.maximum(abs(uplink.real), abs(uplink.imag))
    peak = parts.max(axis=(0, 2))
    counts = (parts >= CLIP_LEVEL * full_scale).sum(axis=(0, 2))
    plateau = (parts > (1 - PLATEAU_WIDTH) * peak[:, None]).sum(axis=(0, 2))
    # Samples beyond full scale have not come from such a converter.
    counts = np.where(peak.max() > full_scale / CLIP_LEVEL, 0, counts)
    counts = np.maximum(counts, np.where(plateau >= PLATEAU_SAMPLES, plateau, 0))
    return Levels(_power(uplink), peak, noise, abs(dc) ** 2, counts / parts[:, 0].size)


def tails_are_cut(frame: FrameFormat, frames: np.ndarray) -> bool:
    """Whether the power ends before the uplink does. The frames begin with the latest user's."""
    if frame.uplink_end < -BEFORE_TAIL.start or not frame.n_uplink:
        return False
    uplink = frames[..., : frame.uplink_end]
    return bool(
        _power(uplink[..., TAIL]).sum() < CUT_SHARE * _power(uplink[..., BEFORE_TAIL]).sum()
    )


def _power(samples: np.ndarray) -> np.ndarray:
    return np.asarray((abs(samples) ** 2).mean(axis=(0, 2), dtype=float))


def _quietest(frame: FrameFormat, frames: np.ndarray) -> np.ndarray:
    """Half a guard's length, wherever the users' delays have left it."""
    length = max(frame.guard * frame.symbol_samples // 2, 1)
    powers = (abs(frames) ** 2).mean(axis=0, dtype=float)
    shares = (powers / (powers.mean(axis=1, keepdims=True) + 1e-300)).sum(axis=0)
    middle = uniform_filter1d(shares, length, mode="wrap").argmin()
    return frames[..., (middle - length // 2 + np.arange(length)) % frame.n_samples]


def _empty_subcarriers(frame: FrameFormat, frames: np.ndarray) -> np.ndarray:
    begin = frame.pilot_start + frame.cp_len
    spectra = scipy.fft.fft(frames[..., begin : begin + (frame.fft_size or 0)], norm="ortho")
    return _power(np.delete(spectra, np.r_[0, subcarrier_bins(frame)], axis=-1))

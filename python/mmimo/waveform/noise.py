"""Noise, measured where nobody sends. In the pilots it cannot be told from the gains."""

import numpy as np
import scipy.fft

from mmimo.frame import FrameFormat
from mmimo.waveform.ofdm import subcarrier_bins

MAX_QUIET_SAMPLES = 2048


def silent_span(frame: FrameFormat, advance: int = 0) -> tuple[int, int] | None:
    """The samples of a frame to measure in: the later half of the first guard, where echoes have
    died away, or else the first FFT window, at its ``advance``. None if the frame has neither.
    """
    if frame.guard:
        return (frame.uplink_end + frame.beacon_start) // 2, frame.beacon_start
    if frame.fft_size is not None:
        begin = frame.pilot_start + frame.cp_len - advance
        return begin, begin + frame.fft_size
    return None


def quiet_span(frame: FrameFormat, advance: int = 0) -> tuple[int, int] | None:
    """The end of ``silent_span``, which is passed on as it is."""
    span = silent_span(frame, advance)
    return span and (max(span[0], span[1] - MAX_QUIET_SAMPLES), span[1])


def noise_power(frame: FrameFormat, samples: np.ndarray) -> np.ndarray:
    """The noise variance of each frame, (F,), from its ``silent_span``, (F, M, length)."""
    if not frame.guard:
        used = np.r_[0, subcarrier_bins(frame)] % samples.shape[-1]
        samples = np.delete(scipy.fft.fft(samples, norm="ortho"), used, axis=-1)
    return np.mean(abs(samples) ** 2, axis=(1, 2))

"""Noise, measured where nobody sends. In the pilots it cannot be told from the gains."""

import numpy as np

from mmimo.core.kernel import native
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
        size, bins = samples.shape[-1], subcarrier_bins(frame)
        spectra = np.empty(samples.shape, np.complex64)
        native.fft(
            np.ascontiguousarray(samples, np.complex64).reshape(-1, size), spectra.reshape(-1, size)
        )
        samples = spectra[..., bins[-1] + 1 : size + min(bins[0], 0)] * np.float32(size**-0.5)
    return np.mean(abs(samples) ** 2, axis=(1, 2))

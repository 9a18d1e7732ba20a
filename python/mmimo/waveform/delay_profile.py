"""The power delay profile of a channel that is known on the subcarriers."""

import numpy as np
import scipy.fft

from mmimo.frame import FrameFormat
from mmimo.waveform.ofdm import subcarrier_bins

# A few antennas show the profile as well as all, at a fraction of the cost.
MOST_ANTENNAS = 16
STEPS_PER_SAMPLE = 2


def delay_profile(frame: FrameFormat, h: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Delays in samples, (D,), and each user's mean power there, (K, D), from H (S, M, K).

    A lone path of power p peaks at p. A Hann taper keeps its sidelobes 31 dB under it. The delays
    cover the prefix, and a quarter of it on each side.
    """
    assert frame.fft_size is not None
    size, bins = STEPS_PER_SAMPLE * frame.fft_size, subcarrier_bins(frame)
    h = h[:, :: -(-h.shape[1] // MOST_ANTENNAS)]
    taper = np.cos(np.pi * bins / (2 * abs(bins).max() + 2)) ** 2
    spectrum = np.zeros((*h.shape[1:], size), np.complex64)
    spectrum[..., bins] = np.moveaxis(h, 0, -1) * (taper / taper.sum())
    if len(bins) > 1:  # an empty DC bin would spread each path's power over all delays
        spectrum[..., 0] = (spectrum[..., -1] + spectrum[..., 1]) / 2
    margin = max(frame.cp_len // 4, 2)
    steps = np.arange(-margin * STEPS_PER_SAMPLE, (frame.cp_len + margin) * STEPS_PER_SAMPLE + 1)
    response = scipy.fft.ifft(spectrum, norm="forward")[..., steps % size]
    gain = 1 + (len(bins) > 1) / taper.sum()
    return steps / STEPS_PER_SAMPLE, np.mean(abs(response / gain) ** 2, axis=0)

"""Fractional delays and carrier phases, which several parts of the air share."""

import numpy as np
import scipy.special

# Samples on either side of a delay. The filter passes 84 % of the band, or more with less beta.
SINC_REACH = 16


def delay_filters(delays: np.ndarray, times: np.ndarray, beta: float) -> np.ndarray:
    """Sinc pulses in a Kaiser window, centred on ``delays`` (...) and taken at whole ``times``.

    Returns (..., times). A larger ``beta`` gives less ripple over a narrower band.
    """
    offsets = times - delays[..., None]
    window = scipy.special.i0(beta * np.sqrt(np.maximum(1 - (offsets / SINC_REACH) ** 2, 0)))
    return np.sinc(offsets) * (abs(offsets) < SINC_REACH) * window / scipy.special.i0(beta)


def carrier_turns(
    frequencies: np.ndarray, frame_samples: int, first: int, n_frames: int, times: np.ndarray
) -> np.ndarray:
    """exp(j 2 pi f t) at ``times`` in each frame, (F, frequencies, times). f is per sample."""
    per_frame = frequencies * frame_samples % 1
    # In two parts, since an index at Unix time would leave the product no digits.
    high, low = np.divmod(first + np.arange(n_frames)[:, None], 1 << 24)
    starts = high * (per_frame * (1 << 24) % 1) + low * per_frame
    within = np.exp(2j * np.pi * frequencies[:, None] * times).astype(np.complex64)
    return np.exp(2j * np.pi * starts).astype(np.complex64)[..., None] * within

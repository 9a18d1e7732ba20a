"""The noise, from the white floor in the Doppler spectra of channels that have memory."""

from typing import NamedTuple

import numpy as np
import scipy.fft

# A shorter window leaks too much of the channel into the floor.
MIN_FRAMES = 16
# The assumed noise stands until the floor shows it to be 3 dB off.
TOLERANCE = 2.0
# A floor is white if it is the same at half the frequency, to this factor. That of a first-order
# process is 3 times as high there, and what other users leak through hopping is lower.
MAX_SLOPE = 1.5
# The filter's own idea of its interference may be 1 dB low.
MIN_FLOOR_RATIO = 1.25


class Periodogram(NamedTuple):
    """Of each user's latest observations.

    Attributes:
        spectrum: over frequencies from 0 to 2 pi a frame, with the observations' variance as its
            mean; (K, bins).
        weights: that each beam had, (K, M). They add up to 1.
        n_frames: the frames that went in.
    """

    spectrum: np.ndarray
    weights: np.ndarray
    n_frames: int


class NoiseFinding(NamedTuple):
    """``factor`` on the assumed noise. ``suspected`` is further noise, in units of that assumed,
    which may as well be a part of the channels that is new in every frame."""

    factor: float = 1.0
    suspected: float = 0.0


def find_noise(seen: Periodogram, expected: np.ndarray, snr: np.ndarray) -> NoiseFinding:
    """Noise is as strong along every user's pilot, while a channel's white part goes with its gain.

    Args:
        expected: the noise and interference that the filter took its observations to have, (K, M).
        snr: the inverse of the noise's own part of that, (K,); 0 for idle users.
    """
    users = snr > 0
    if seen.n_frames < MIN_FRAMES or not users.any():
        return NoiseFinding()
    spectrum, weights, snr = seen.spectrum[users], seen.weights[users], snr[users]
    expected = (weights * expected[users]).sum(axis=1)
    cycles = abs(scipy.fft.fftfreq(spectrum.shape[1]))
    floor = np.maximum(spectrum[:, cycles >= 1 / 4].mean(axis=1), 0)
    shoulder = spectrum[:, (cycles >= 1 / 8) & (cycles < 1 / 4)].mean(axis=1)
    # Three standard errors. The taper leaves a third of the frames as independent samples there.
    margin = 1 + 3 * np.sqrt(3 * (weights**2).sum(axis=1) / seen.n_frames)

    # No floor can lie under the noise.
    if 0 < (floor * snr * margin).min() < 1 / TOLERANCE:
        return NoiseFinding(float((floor * snr * np.sqrt(margin)).min()))

    # The user with the least excess bounds the noise. Its floor must be white, under a channel.
    excess = (floor - expected) * snr
    least = excess.argmin()
    more, slope = float(excess[least]), shoulder[least] / max(floor[least], 1e-30)
    if (
        more < TOLERANCE - 1
        or floor[least] < MIN_FLOOR_RATIO * margin[least] * expected[least]
        or not 1 / MAX_SLOPE < slope < MAX_SLOPE
        or not (floor * margin < spectrum.mean(axis=1) / 2).any()
    ):
        return NoiseFinding()
    if snr.max() < 2 * snr.min():
        return NoiseFinding(suspected=more)
    exponent = np.polyfit(np.log(snr), np.log(excess), 1)[0]
    return NoiseFinding(1 + more) if exponent < 0.5 else NoiseFinding()

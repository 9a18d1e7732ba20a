"""The air between a station and users whose oscillators are off. It shares no code with mmimo.

Time is counted in the station's samples, from the start of the streams.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.ndimage import map_coordinates

from helpers import gaussian

RATE = 1_000_000
CARRIER = 3.5e9


def read_at(samples, positions):
    """A band-limited signal between its samples: doubled by FFT, then a quintic spline."""
    size = scipy.fft.next_fast_len(len(samples) + 512)
    spectrum = scipy.fft.fft(samples, size)
    doubled = 2 * scipy.fft.ifft(np.insert(spectrum, size // 2, np.zeros(size)))
    return map_coordinates(doubled, [2 * positions], order=5)


@dataclass
class Oscillator:
    """It drives both the carrier and the sample clock.

    ``start`` is its sample count at the station's 0, and ``ramp`` a carrier drift in Hz/s.
    """

    ppm: float = 0.0
    start: float = 0.0
    phase: float = 0.0
    ramp: float = 0.0

    def carrier(self, times):
        seconds = times / RATE
        cycles = (CARRIER * self.ppm * 1e-6 + self.ramp * seconds / 2) * seconds
        return np.exp(1j * (2 * np.pi * cycles + self.phase))

    def receive(self, samples):
        times = (np.arange(len(samples)) - self.start) / (1 + self.ppm * 1e-6)
        return read_at(samples, times) * self.carrier(times).conj()

    def send(self, samples, length):
        times = np.arange(length)
        return read_at(samples, times * (1 + self.ppm * 1e-6) + self.start) * self.carrier(times)


def rayleigh_taps(rng, n_antennas, gains, profile=(0.5, 0, 0.25, 0.15, 0, 0.1)):
    """(M, K, delays)."""
    scale = np.sqrt(np.outer(gains, profile))
    return gaussian(rng, n_antennas, len(gains), len(profile)) * scale


def downlink(samples, taps):
    return np.convolve(samples, taps)[: len(samples)]


def uplink(streams, taps):
    """(K, L) streams through (M, K, delays) taps."""
    streams = np.asarray(streams, "c8")
    heard = np.zeros((len(taps), streams.shape[1]), "c8")
    for delay in np.flatnonzero(abs(taps).sum(axis=(0, 1))):
        heard[:, delay:] += taps[..., delay].astype("c8") @ streams[:, : streams.shape[1] - delay]
    return heard


def noisy(rng, samples, noise_var):
    return (samples + noise_var**0.5 * gaussian(rng, *samples.shape)).astype("c8")


def lay_out(bursts, length):
    """(tick, samples) pairs as one stream. Bursts never overlap."""
    stream, free_from = np.zeros(length, "c8"), 0
    for tick, samples in bursts:
        assert tick >= free_from
        free_from = tick + len(samples)
        stream[tick:free_from] = samples[: max(length - tick, 0)]
    return stream


def tones(frame):
    """The subcarriers, in radians per sample."""
    half = frame.n_carriers // 2
    return 2 * np.pi * np.r_[-half:0, 1 : half + 1] / frame.fft_size


def response(frame, taps):
    """(S, M, K)."""
    turns = np.exp(-1j * np.outer(tones(frame), np.arange(taps.shape[2])))
    return np.einsum("sd,mkd->smk", turns, taps)


def as_seen(frame, truth, estimates):
    """``truth`` (S, M, K) under ONE phase and delay per user, fitted to all the ``estimates``.

    No station can tell those two from the channel. Whatever moves with time stays an error.
    Returns that channel and the delays.
    """
    delays = np.arange(-frame.cp_len, frame.cp_len, 0.005)
    turns = np.exp(-1j * np.outer(delays, tones(frame)))
    match = turns.conj() @ (estimates.mean(axis=0) * truth.conj()).sum(axis=1)
    best = abs(match).argmax(axis=0)
    phases = np.exp(1j * np.angle(match[best, np.arange(len(best))]))
    return truth * (turns[best].T * phases)[:, None], delays[best]


def wsmse(estimates, truth, gains):
    return float(np.mean(abs(estimates - truth) ** 2 / gains))

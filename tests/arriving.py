"""Users' frames as they reach an array, each user with its own paths. No simulator is used."""

import numpy as np

from helpers import gaussian, qpsk
from mmimo.waveform.uplink import uplink_frames


def delayed(samples, delay):
    """Circular, and exact for fractions of a sample."""
    turns = np.exp(-2j * np.pi * np.multiply.outer(delay, np.fft.fftfreq(samples.shape[-1])))
    return np.fft.ifft(np.fft.fft(samples) * turns)


class Arriving:
    """``paths[k]`` is a delay in samples, or maps delays to powers in dB. None sends nothing.

    Attributes:
        air: (M, samples). ``clean`` is the same without noise.
        data: (K, F, symbols).
    """

    def __init__(self, plan, frame, n_antennas, paths, n_frames, *, first=0, offsets=0.0, seed=0):
        rng, n_users = np.random.default_rng(seed), plan.n_users
        self.data = qpsk(rng, n_users, n_frames, frame.n_uplink * frame.n_carriers)
        self.frame, self.taps = frame, []
        times = np.arange(n_frames * frame.n_samples)
        self.clean = np.zeros((n_antennas, len(times)), complex)
        for k, (own, offset) in enumerate(zip(paths, np.resize(offsets, n_users), strict=True)):
            sent = uplink_frames(plan, frame, k, first, self.data[k]).ravel()
            sent = sent * np.exp(2j * np.pi * offset * times)
            own = {} if own is None else own if isinstance(own, dict) else {own: 0}
            for delay, db in own.items():
                h = gaussian(rng, n_antennas)
                h *= (plan.gains[k] * 10 ** (db / 10) / np.mean(abs(h) ** 2)) ** 0.5
                self.clean += np.outer(h, delayed(sent, delay))
                self.taps.append((k, delay, h))
        self.noise = plan.noise_var**0.5 * gaussian(rng, *self.clean.shape)
        self.air = (self.clean + self.noise).astype("c8")
        self._shape = frame.n_carriers, n_antennas, n_users

    @property
    def channel(self):
        """(S, M, K), for OFDM."""
        half, h = self.frame.n_carriers // 2, np.zeros(self._shape, complex)
        tones = np.r_[-half:0, 1 : half + 1] / self.frame.fft_size
        for k, delay, gains in self.taps:
            h[..., k] += np.outer(np.exp(-2j * np.pi * tones * delay), gains)
        return h

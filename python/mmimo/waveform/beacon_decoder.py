"""Reads the frame number from one weak beacon on one antenna, over unknown paths."""

import numpy as np
import scipy.fft

from mmimo.waveform.marker import (
    BEACON,
    MARKER_SAMPLES,
    N_SYMBOLS,
    REPEATS,
    SYNC_SAMPLES,
    number_in,
)

ROUNDS = 3
# A lag counts as a path from this many times the power that noise would put there.
PATH_LEVEL = 2.5
# All 512 ways to flip the least certain bits are tried. That gains about 2 dB, and lets a wrong
# number through the check once in 30,000 times, which the next frame's beacon then refutes.
DOUBTFUL_BITS = 9
_FLIPS = (np.arange(1 << DOUBTFUL_BITS)[:, None] >> np.arange(DOUBTFUL_BITS) & 1).astype(bool)
_SPREAD = BEACON.scrambler * (1 - 1j) / 2  # from symbols of +-1 +-j


def decode_beacon(
    samples: np.ndarray, reach: int, frequencies: np.ndarray
) -> tuple[int, float] | None:
    """The number and the best of ``frequencies``, which are in cycles per sample.

    ``samples`` holds the beacon, with ``reach`` samples before and after its strongest path.
    Paths and symbols are estimated in turn, starting from the sync part.
    """
    size = scipy.fft.next_fast_len(len(samples))
    samples = samples / np.sqrt(np.mean(abs(samples[reach:-reach]) ** 2))
    turned = samples * np.exp(-2j * np.pi * np.outer(frequencies, np.arange(len(samples))))
    spectra = scipy.fft.fft(turned, size)
    marker = np.zeros((len(frequencies), MARKER_SAMPLES), complex)
    marker[:, :SYNC_SAMPLES] = BEACON.sync
    for _ in range(ROUNDS):
        energy = (abs(marker) ** 2).sum(axis=1, keepdims=True)
        paths = scipy.fft.ifft(spectra * scipy.fft.fft(marker, size).conj())[:, : 2 * reach + 1]
        paths /= energy
        paths *= np.maximum(1 - (PATH_LEVEL / (energy * abs(paths) ** 2 + 1e-9)) ** 2, 0)
        strength = (abs(paths) ** 2).sum(axis=1, keepdims=True)
        response = scipy.fft.fft(paths, size)
        total = abs(response) ** 2 + np.maximum(1 - strength, 0.05)
        equalised = scipy.fft.ifft(spectra * response.conj() / total)
        payload = equalised[:, SYNC_SAMPLES:MARKER_SAMPLES] * _SPREAD.conj()
        symbols = np.ascontiguousarray(payload.reshape(-1, REPEATS, N_SYMBOLS).sum(axis=1))
        # Half of each bit's log-likelihood ratio.
        bits = 2 * symbols.view(float) / (1 - np.mean(abs(response) ** 2 / total, axis=1))[:, None]
        marker[:, SYNC_SAMPLES:] = np.tile(np.tanh(bits).view(complex), REPEATS) * _SPREAD
    best = int(abs(bits).sum(axis=1).argmax())
    number = _checked(bits[best])
    return None if number is None else (number, float(frequencies[best]))


def _checked(bits: np.ndarray) -> int | None:
    words = np.tile(bits < 0, (len(_FLIPS), 1))
    words[:, np.argsort(abs(bits))[:DOUBTFUL_BITS]] ^= _FLIPS
    numbers = (number_in(word.tobytes()) for word in np.packbits(words, axis=1))
    return next((number for number in numbers if number is not None), None)

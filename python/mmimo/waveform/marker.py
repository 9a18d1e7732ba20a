"""The preamble and the beacon: 256 samples that mark a frame and carry its number.

96 known QPSK samples come first. Then 40 QPSK symbols are sent four times, scrambled. They hold
a 24-bit check and the 56-bit frame number under a mask made from that check, so that any two
frames' markers differ in about half their bits. Changing any of this breaks recordings.
"""

import hashlib
from functools import lru_cache

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import betaincinv

SYNC_SAMPLES = 96
N_SYMBOLS = 40
REPEATS = 4
PAYLOAD_SAMPLES = N_SYMBOLS * REPEATS
MARKER_SAMPLES = SYNC_SAMPLES + PAYLOAD_SAMPLES
NUMBER_BYTES, CHECK_BYTES = 7, 3
MAX_NUMBER = (1 << 8 * NUMBER_BYTES) - 1


def _digest(data: bytes, length: int) -> bytes:
    return hashlib.shake_128(data).digest(length)


def _qpsk(data: bytes) -> np.ndarray:
    bits = np.unpackbits(np.frombuffer(data, np.uint8))
    return ((1 - 2 * bits.astype(np.float32)) * np.float32(0.5**0.5)).view(np.complex64)


def _encode(number: int) -> bytes:
    check = _digest(number.to_bytes(NUMBER_BYTES, "big"), CHECK_BYTES)
    masked = number ^ int.from_bytes(_digest(check, NUMBER_BYTES), "big")
    return check + masked.to_bytes(NUMBER_BYTES, "big")


def number_in(word: bytes) -> int | None:
    """The frame number in a payload's 80 bits, or None if they fail the check."""
    mask = int.from_bytes(_digest(word[:CHECK_BYTES], NUMBER_BYTES), "big")
    number = int.from_bytes(word[CHECK_BYTES:], "big") ^ mask
    return number if _encode(number) == word else None


@lru_cache(maxsize=64)
def noise_threshold(length: int, n_ports: int, false_alarms: float) -> float:
    """The share of a window's energy that a template explains in noise, at that probability."""
    return 1 - float(betaincinv(n_ports * (length - 1), n_ports, false_alarms))


class Marker:
    """``name`` selects the sequences, so that a preamble is never taken for a beacon."""

    def __init__(self, name: str) -> None:
        known = _qpsk(_digest(f"gr-mmimo {name} 1".encode(), MARKER_SAMPLES // 4))
        self.sync, self.scrambler = known[:SYNC_SAMPLES], known[SYNC_SAMPLES:]

    def samples(self, first_frame: int, count: int) -> np.ndarray:
        """The markers of consecutive frames at unit power, (count, 256)."""
        words = b"".join(_encode((first_frame + f) & MAX_NUMBER) for f in range(count))
        markers = np.empty((count, MARKER_SAMPLES), np.complex64)
        markers[:, :SYNC_SAMPLES] = self.sync
        symbols = np.tile(_qpsk(words).reshape(count, N_SYMBOLS), REPEATS)
        markers[:, SYNC_SAMPLES:] = symbols * self.scrambler * np.complex64((1 - 1j) * 0.5**0.5)
        return markers

    def search(self, samples: np.ndarray, frequency: float = 0.0) -> np.ndarray:
        """At each start, the share of the energy in ``samples`` (M, L) that the sync part explains.

        Antennas add in power. ``frequency`` is in cycles per sample. Returns (L - 95,).
        """
        n_starts = samples.shape[1] - SYNC_SAMPLES + 1
        size = scipy.fft.next_fast_len(samples.shape[1])
        template = self.sync * np.exp(2j * np.pi * frequency * np.arange(SYNC_SAMPLES))
        spectra = scipy.fft.fft(samples, size) * scipy.fft.fft(template, size).conj().astype("c8")
        power = (abs(scipy.fft.ifft(spectra)[:, :n_starts]) ** 2).sum(axis=0)
        running = np.r_[0, np.cumsum((abs(samples) ** 2).sum(axis=0), dtype=float)]
        energy = running[SYNC_SAMPLES:] - running[:n_starts]
        # The floor keeps the FFT's rounding from looking like a match in silence.
        return power / (SYNC_SAMPLES * (energy + 1e-9 * running[-1] + 1e-300))

    def decode(self, samples: np.ndarray, lags: np.ndarray) -> int | None:
        """The number in ``samples`` (M, L), where the marker arrives along paths at ``lags``.

        The paths are fitted to the sync part, and the symbols to the rest, by least squares.
        """
        length = samples.shape[1]
        shapes = np.zeros((1 + N_SYMBOLS, 2 * length + MARKER_SAMPLES), np.complex64)
        shapes[0, length : length + SYNC_SAMPLES] = self.sync
        places = np.arange(PAYLOAD_SAMPLES)
        shapes[1 + places % N_SYMBOLS, length + SYNC_SAMPLES + places] = self.scrambler
        delayed = sliding_window_view(shapes, length, axis=1)[:, length - lags]  # (41, paths, L)
        known = slice(0, int(lags.min()) + SYNC_SAMPLES)
        taps = np.linalg.lstsq(delayed[0, :, known].T, samples[:, known].T, rcond=None)[0]
        # Antennas matter only through these two, so the cost does not grow with M.
        overlap = taps.conj() @ taps.T
        residual = taps.conj() @ samples - overlap @ delayed[0]
        adjoint = delayed[1:].conj().reshape(N_SYMBOLS, -1)
        normal = adjoint @ (overlap @ delayed[1:]).reshape(N_SYMBOLS, -1).T
        symbols = np.linalg.lstsq(normal, adjoint @ residual.ravel(), rcond=None)[0] * (1 + 1j)
        return number_in(np.packbits(symbols.astype(complex).view(float) < 0).tobytes())


PREAMBLE = Marker("preamble")
BEACON = Marker("beacon")

"""Paths at fractional delays, whose amplitudes move within the frame."""

import math
from functools import cached_property

import numpy as np
import scipy.fft

from mmimo.channels.medium import Medium, pilot_middle
from mmimo.channels.paths import PathFading
from mmimo.channels.signals import SINC_REACH, delay_filters
from mmimo.core.checks import InputError
from mmimo.core.kernel import native
from mmimo.frame import FrameFormat
from mmimo.waveform.ofdm import subcarrier_bins

# LTE's and NR's narrowest. It stands in where no sample rate is given.
SUBCARRIER_SPACING = 15e3
MAX_PATH_SAMPLES = 4096
# A ripple of -80 dB, so that H is the paths' own on up to 84 % of the bins.
KAISER_BETA = 8.0
# Of a path's amplitude, anywhere in the frame: -60 dB.
MOTION_ERROR = 1e-3
# So many bins of H are made and used while they are in the cache.
PIECE_BINS = 32


class PathMedium(Medium):
    """Within a frame each amplitude is a polynomial in u, the time from the pilots in frames:

        y_m(t) = sum_k sum_q sum_p c_mkqp (u^q x_k)(t - delay_kp)

    So a moving channel is Q still ones, each fed with u^q x_k, and those are applied by FFTs in
    overlapping blocks. Nothing assumes OFDM: echoes beyond the prefix and Doppler's leakage between
    subcarriers come out by themselves. The terms are c, with L = Q P.

    Args:
        sample_rate: in Hz. Without it, OFDM has 15 kHz spacing, and any other link is narrowband.
        ageing: whether the amplitudes move within a frame.
    """

    def __init__(
        self, frame: FrameFormat, fading: PathFading, sample_rate: float | None, ageing: bool
    ) -> None:
        rate = sample_rate or SUBCARRIER_SPACING * (frame.fft_size or 0)
        self._fading, self._delays = fading, fading.delays * rate
        if self._delays.max() > MAX_PATH_SAMPLES:
            raise InputError(
                f"a path is {fading.delays.max():g} s late, which at {rate:g} samples a second is "
                f"over the limit of {MAX_PATH_SAMPLES} samples"
            )
        self._narrowband = not self._delays.any()
        if self._narrowband:
            self._delays = self._delays[:, :1]
        own_frames = 1.0  # of the fading, in one frame of the link
        if rate and fading.frame_rate:
            own_frames = min(frame.n_samples / rate * fading.frame_rate, 1.0)
        self._n_powers = _terms_needed(fading.doppler * own_frames * ageing)
        super().__init__(frame, [fading], self._n_powers * self._delays.shape[1])

        # A least-squares fit at Chebyshev's nodes, which is exact at the pilots.
        nodes = np.polynomial.chebyshev.chebpts1(2 * self._n_powers - 2 or 1)
        powers = self._powers((nodes + 1) / 2 * frame.n_samples).astype(float)
        self._fit = np.linalg.pinv(powers[:, 1:]).astype(np.complex64)
        self._offsets = np.r_[0, powers[:, 1:2].ravel() * own_frames]
        self._times = np.arange(-SINC_REACH, int(self._delays.max()) + SINC_REACH + 1)
        self._filters = delay_filters(self._delays, self._times, KAISER_BETA).astype(np.float32)

    def draw(self, count: int) -> np.ndarray:
        n_antennas, _, n_users = self.shape
        terms = np.empty((count, n_antennas, self._n_powers, len(self._delays.T), n_users), "c8")
        for row, index in zip(terms, self._fading.advance(count), strict=True):
            paths = self._fading.amplitudes(index, self._offsets)
            paths = paths.sum(axis=3, keepdims=True) if self._narrowband else paths
            row[:, 0] = paths[0].swapaxes(1, 2)
            if self._n_powers > 1:
                row[:, 1:] = np.tensordot(self._fit, paths[1:] - paths[0], 1).transpose(1, 0, 3, 2)
        return terms.reshape(count, *self.shape)

    def channel(self, terms: np.ndarray, time: float | None = None) -> np.ndarray:
        n_antennas, _, n_users = self.shape
        powers = self._powers(np.array([pilot_middle(self.frame) if time is None else time]))[0]
        h = np.empty((len(terms), self.frame.n_carriers, n_antennas, n_users), np.complex64)
        for row, own in zip(h, terms, strict=True):
            paths = np.einsum("kpqm,q->kpm", self._by_user(own), powers, order="C")
            for bins, response in self._subcarrier_pieces:
                row[bins] = _product(response, paths).transpose(1, 2, 0)
        return h

    def pass_symbols(
        self, terms: np.ndarray, h: np.ndarray, sent: np.ndarray, symbols: np.ndarray
    ) -> np.ndarray:
        if self._n_powers == 1:
            return h @ sent
        frame = self.frame
        starts = frame.pilot_start + frame.symbol_samples * symbols
        powers = self._powers(starts + (frame.cp_len + frame.symbol_samples - 1) / 2)
        received = np.empty((*h.shape[:3], len(starts)), np.complex64)
        for row, own, values in zip(received, terms, sent, strict=True):
            weighted = _times_powers(values.swapaxes(1, 2), powers, len(values))
            row[...] = self._filter(own, self._subcarrier_pieces, weighted).swapaxes(1, 2)
        return received

    def pass_samples(self, terms: np.ndarray, sent: np.ndarray, lead: int) -> np.ndarray:
        n_frames, n_users, n = sent.shape
        if self._narrowband:
            weighted = sent[:, None] * self._powers(np.arange(n) - lead).T[:, None]
            return _product(
                terms.reshape(n_frames, self.shape[0], -1), weighted.reshape(n_frames, -1, n)
            )
        size, echo = self._block_size, self._times.size - 1
        hop = size - echo
        n_blocks = -(-n // hop)
        powers = self._powers(np.arange(n_blocks * hop) - lead).reshape(n_blocks, hop, -1)
        received = np.empty((n_frames, self.shape[0], n + echo - SINC_REACH), np.complex64)
        padded = np.zeros((n_blocks * hop, n_users), np.complex64)
        for row, own, samples in zip(received, terms, sent, strict=True):
            padded[:n] = samples.T
            blocks = padded.reshape(n_blocks, hop, n_users).swapaxes(0, 1)
            weighted = _times_powers(blocks, powers.swapaxes(0, 1), size)
            spectra = scipy.fft.fft(weighted, axis=0, overwrite_x=True)
            spectra = self._filter(own, self._block_pieces, spectra)
            blocks = scipy.fft.ifft(spectra, axis=0, overwrite_x=True).swapaxes(0, 1)
            joined = np.zeros((n_blocks + 1, hop, self.shape[0]), np.complex64)
            joined[:-1] = blocks[:, :hop]
            joined[1:, :echo] += blocks[:, hop:]
            _transpose(joined.reshape(-1, self.shape[0])[SINC_REACH : n + echo], row)
        return received

    def _powers(self, times: np.ndarray) -> np.ndarray:
        """u^q at samples of the frame, (times, Q)."""
        u = (times - pilot_middle(self.frame)) / self.frame.n_samples
        return np.vander(u, self._n_powers, increasing=True).astype(np.float32)

    def _by_user(self, terms: np.ndarray) -> np.ndarray:
        """One frame's terms as (K, P, Q, M)."""
        return terms.reshape(self.shape[0], self._n_powers, -1, self.shape[2]).transpose(3, 2, 1, 0)

    def _filter(
        self, terms: np.ndarray, pieces: list[tuple[slice, np.ndarray]], spectra: np.ndarray
    ) -> np.ndarray:
        """(bins, any, Q K) through one frame's Q channels -> (bins, any, M)."""
        n_antennas, _, n_users = self.shape
        paths = np.ascontiguousarray(self._by_user(terms)).reshape(n_users, len(self._delays.T), -1)
        filtered = np.empty((*spectra.shape[:2], n_antennas), np.complex64)
        for bins, response in pieces:
            h = _product(response, paths).reshape(*response.shape[:2], -1, n_antennas)
            h = h.transpose(1, 2, 0, 3).reshape(response.shape[1], -1, n_antennas)
            native.multiply(spectra[bins], h, filtered[bins])
        return filtered

    @cached_property
    def _block_size(self) -> int:
        """Longer blocks waste less on their overlap, but need H on more bins."""
        return 1 << (3 * self._times.size).bit_length()

    @cached_property
    def _block_pieces(self) -> list[tuple[slice, np.ndarray]]:
        return _in_pieces(scipy.fft.fft(self._filters, self._block_size))

    @cached_property
    def _subcarrier_pieces(self) -> list[tuple[slice, np.ndarray]]:
        if self.frame.fft_size is None:
            return _in_pieces(self._filters[..., self._times == 0])
        cycles = subcarrier_bins(self.frame) / self.frame.fft_size
        turns = np.exp(-2j * np.pi * np.outer(self._times, cycles)).astype(np.complex64)
        return _in_pieces(np.tensordot(self._filters, turns, 1))


def _terms_needed(cycles: float) -> int:
    """Q Chebyshev terms miss a phase that moves by 2 pi cycles by 2 (pi cycles / 2)^Q / Q!."""
    count = 1
    while 2 * (math.pi * cycles / 2) ** count / math.factorial(count) > MOTION_ERROR:
        count += 1
    return count


def _in_pieces(response: np.ndarray) -> list[tuple[slice, np.ndarray]]:
    """The paths' response, (K, P, bins), as pieces of (K, some bins, P)."""
    spans = [slice(first, first + PIECE_BINS) for first in range(0, response.shape[2], PIECE_BINS)]
    return [(s, np.ascontiguousarray(response[..., s].swapaxes(1, 2), "c8")) for s in spans]


def _times_powers(values: np.ndarray, powers: np.ndarray, length: int) -> np.ndarray:
    """(A, B, K) times (B, Q) or (A, B, Q) -> (length, B, Q K), with zeros after the A rows."""
    weighted = np.empty((length, values.shape[1], powers.shape[-1], values.shape[2]), np.complex64)
    parts = np.ascontiguousarray(values).view(np.float32)[:, :, None]
    np.multiply(parts, powers[..., None], out=weighted[: len(values)].view(np.float32))
    weighted[len(values) :] = 0
    return weighted.reshape(length, values.shape[1], -1)


def _product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    out = np.empty((*a.shape[:2], b.shape[2]), np.complex64)
    native.multiply(a, b, out)
    return out


def _transpose(columns: np.ndarray, out: np.ndarray) -> None:
    """In stretches that fit the cache, which is several times quicker than all at once."""
    for first in range(0, len(columns), 256):
        out[:, first : first + 256] = columns[first : first + 256].T

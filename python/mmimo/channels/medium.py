"""A channel model laid out on a frame format, so that samples or symbols can pass through it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
import scipy.fft

from mmimo.channels.fading import Fading
from mmimo.core.checks import InputError
from mmimo.core.kernel import native
from mmimo.frame import FrameFormat
from mmimo.waveform.ofdm import subcarrier_bins


def pilot_middle(frame: FrameFormat) -> float:
    """The time for which the true H is given, in samples from the frame's start."""
    return (frame.pilot_start + frame.cp_len + frame.uplink_start - 1) / 2


class Medium(ABC):
    """One frame of the channel is its ``terms``, (M, L, K): taps, subcarriers or paths.

    All results are linear in the terms, so a factor on an antenna or a user can be put on them.

    Attributes:
        shape: (M, L, K).
        n_frames: how many frames there are; None if there is no end.
    """

    def __init__(self, frame: FrameFormat, fadings: Sequence[Fading], n_terms: int) -> None:
        self.frame, self._fadings = frame, fadings
        self.gains, self.n_frames = fadings[0].gains, fadings[0].n_frames
        self.array_shape = fadings[0].array_shape
        self.shape = fadings[0].n_antennas, n_terms, self.gains.size

    def rewind(self) -> None:
        for fading in self._fadings:
            fading.rewind()

    @abstractmethod
    def draw(self, count: int) -> np.ndarray:
        """The terms of the next frames, (count, M, L, K) complex64."""

    @abstractmethod
    def channel(self, terms: np.ndarray, time: float | None = None) -> np.ndarray:
        """H, (F, S, M, K), at a sample of the frame; by default the middle of the pilots.

        Without OFDM, S is 1 and H is the part that arrives with no delay.
        """

    @abstractmethod
    def pass_samples(self, terms: np.ndarray, sent: np.ndarray, lead: int) -> np.ndarray:
        """(F, K, n) -> (F, M, n or more). Both start ``lead`` samples before their frame."""

    def pass_symbols(
        self, terms: np.ndarray, h: np.ndarray, sent: np.ndarray, symbols: np.ndarray
    ) -> np.ndarray:
        """(F, S, K, T) -> (F, S, M, T), as if the prefix held every echo. ``h`` is ``channel``'s.

        ``symbols`` are their T places in the frame, counted from the first pilot.
        """
        return h @ sent


class TapMedium(Medium):
    """Taps that fade independently and hold for a frame. Their ``lags`` are samples from 0."""

    def __init__(
        self, frame: FrameFormat, fadings: Sequence[Fading], lags: np.ndarray, powers: np.ndarray
    ) -> None:
        super().__init__(frame, fadings, len(lags))
        self._lags, self._sizes = lags, np.sqrt(powers).astype(np.float32)

    def draw(self, count: int) -> np.ndarray:
        taps = np.empty((count, *self.shape), np.complex64)
        for tap, fading in enumerate(self._fadings):
            np.multiply(fading.draw(count), self._sizes[tap], out=taps[:, :, tap])
        return taps

    def channel(self, terms: np.ndarray, time: float | None = None) -> np.ndarray:
        if self.frame.fft_size is None:
            return terms[:, None, :, 0]
        cycles = subcarrier_bins(self.frame)[:, None] / self.frame.fft_size
        spectrum = np.exp(-2j * np.pi * cycles * self._lags).astype(np.complex64)
        return np.moveaxis(spectrum @ terms, 2, 1)

    def pass_samples(self, terms: np.ndarray, sent: np.ndarray, lead: int) -> np.ndarray:
        n_frames, n_users, n = sent.shape
        length = n + int(self._lags[-1])
        if self._lags[-1]:
            echoes = np.zeros((n_frames, len(self._lags), n_users, length), np.complex64)
            for tap, lag in enumerate(self._lags):
                echoes[:, tap, :, lag : lag + n] = sent
            sent = echoes.reshape(n_frames, -1, length)
        received = np.empty((n_frames, terms.shape[1], length), np.complex64)
        native.multiply(terms.reshape(*terms.shape[:2], -1), sent, received)
        return received


class SubcarrierMedium(Medium):
    """H is given on each subcarrier, and multiplies each OFDM symbol there.

    No filter shorter than the prefix need match a measured H, so symbols get no echoes. Empty bins
    take the nearest subcarrier's H, and what is no OFDM symbol takes the middle one's.

    Args:
        usual_delay: the users' delay in samples. Half a prefix around it, nothing leaks.
    """

    def __init__(
        self, frame: FrameFormat, fading: Fading, n_subcarriers: int, usual_delay: float
    ) -> None:
        if frame.fft_size is None or frame.n_carriers > n_subcarriers:
            has = "no OFDM" if frame.fft_size is None else frame.n_carriers
            raise InputError(
                f"the channel has {n_subcarriers} subcarriers, and the frame has {has}; "
                "the frame needs an fft_size, and at most as many subcarriers"
            )
        super().__init__(frame, [fading], frame.n_carriers)
        begin = n_subcarriers // 2 - frame.n_carriers // 2
        self._used = slice(begin, begin + frame.n_carriers)
        bins = scipy.fft.fftfreq(frame.fft_size, 1 / frame.fft_size).round()
        self._nearest = np.searchsorted(subcarrier_bins(frame), bins).clip(0, frame.n_carriers - 1)
        self._window = int(np.clip(frame.cp_len / 2 + usual_delay, 0, frame.cp_len))

    def draw(self, count: int) -> np.ndarray:
        return np.ascontiguousarray(self._fadings[0].draw(count)[:, self._used].swapaxes(1, 2))

    def channel(self, terms: np.ndarray, time: float | None = None) -> np.ndarray:
        return terms.swapaxes(1, 2)

    def pass_samples(self, terms: np.ndarray, sent: np.ndarray, lead: int) -> np.ndarray:
        frame, size = self.frame, len(self._nearest)
        received = np.ascontiguousarray(terms[:, :, frame.n_carriers // 2]) @ sent
        span = slice(lead + frame.pilot_start, lead + frame.uplink_end)
        symbols = sent[..., span].reshape(*sent.shape[:2], -1, frame.symbol_samples)
        spectra = scipy.fft.fft(symbols[..., self._window : self._window + size])
        by_bin = self.channel(terms)[:, self._nearest] @ np.moveaxis(spectra, 3, 1).copy()
        bodies = scipy.fft.ifft(np.moveaxis(by_bin, 1, 3))
        cyclic = (np.arange(frame.symbol_samples) - self._window) % size
        received[..., span] = bodies[..., cyclic].reshape(*received.shape[:2], -1)
        return received

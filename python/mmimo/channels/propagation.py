"""From what users send to what antennas receive: each user's delay and offset, then the medium."""

import math

import numpy as np
import scipy.fft

from mmimo.channels.impairments import Impairer
from mmimo.channels.medium import Medium, pilot_middle
from mmimo.channels.signals import SINC_REACH, carrier_turns, delay_filters
from mmimo.waveform.ofdm import subcarrier_bins

MAX_DELAY = 1 << 16
# A ripple of -50 dB over 90 % of the band.
KAISER_BETA = 5.0


class Propagation:
    """User k's samples arrive as x_k(t - delay_k) exp(j 2 pi frequency_k t), and pass the medium.

    Each frame passes through its own terms, and its echoes reach into the next. If a user can be
    early, a frame is complete only once later ones are known, so the output trails the input by
    ``held_frames``. Otherwise nothing is held back, and the ripple that a fractional delay puts
    before a frame's first sample is left out.

    Args:
        delays: in samples, (K,).
        frequencies: in cycles per sample, (K,).
        impairer: for the users' timing jitter.
    """

    def __init__(
        self, medium: Medium, delays: np.ndarray, frequencies: np.ndarray, impairer: Impairer
    ) -> None:
        self._medium, self._frame, self._impairer = medium, medium.frame, impairer
        self._delays, self._frequencies = delays, frequencies
        jitter = impairer.largest_delay
        self._delayed = bool(delays.any() or jitter)
        earliest, latest = min(math.floor(delays.min() - jitter), 0), max(delays.max() + jitter, 0)
        # The delay's ripple, and that of the medium's paths, come before the earliest arrival.
        self._lead = 2 * SINC_REACH - earliest if earliest else 0
        self._times = np.arange(-max(self._lead, SINC_REACH), int(latest) + SINC_REACH + 1)
        self._fixed_filters = None if jitter else delay_filters(delays, self._times, KAISER_BETA)
        self.held_frames = -(-self._lead // self._frame.n_samples)
        self.forget_echoes()

    def forget_echoes(self) -> None:
        self._tail: np.ndarray | None = None
        self.n_held = 0

    def receive(self, first: int, sent: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """``sent`` (F, K, n) -> the frames that are now complete, (F or fewer, M, n); no noise."""
        n_frames, _, n = sent.shape
        arriving = self._delay(first, sent) if self._delayed else sent
        if self._frequencies.any():
            times = np.arange(arriving.shape[2]) - self._lead
            arriving = arriving * carrier_turns(self._frequencies, n, first, n_frames, times)
        received = self._medium.pass_samples(terms, arriving, self._lead)
        if self._lead:
            received = np.pad(received, [(0, 0), (0, 0), (self.held_frames * n - self._lead, 0)])
        before_the_first = min(self.held_frames - self.n_held, n_frames)
        self.n_held += before_the_first
        return received if received.shape[2] == n else self._overlap(received, n)[before_the_first:]

    def flush(self) -> np.ndarray:
        """The ``n_held`` frames that are still held, as they are if silence follows."""
        assert self._tail is not None
        n, tail = self._frame.n_samples, self._tail
        held = tail[:, (self.held_frames - self.n_held) * n : self.held_frames * n]
        self.forget_echoes()
        return np.ascontiguousarray(held.reshape(len(held), -1, n).swapaxes(0, 1))

    def channel(self, first: int, terms: np.ndarray, time: float | None = None) -> np.ndarray:
        """The medium's H, (F, S, M, K), with each user's delay and offset at that time."""
        frame, h = self._frame, self._medium.channel(terms, time)
        if self._delayed:
            if frame.fft_size is None:
                spectrum = (self._times == 0)[None]
            else:
                cycles = subcarrier_bins(frame)[:, None] / frame.fft_size
                spectrum = np.exp(-2j * np.pi * cycles * self._times)
            responses = spectrum @ self._filters(first, len(terms)).swapaxes(1, 2)
            h = h * responses.astype(np.complex64)[:, :, None]
        if self._frequencies.any():
            times = np.array([pilot_middle(frame) if time is None else time])
            turns = carrier_turns(self._frequencies, frame.n_samples, first, len(terms), times)
            h = h * turns[:, None, None, :, 0]
        return h

    def _filters(self, first: int, count: int) -> np.ndarray:
        """(count or 1, K, times)."""
        if self._fixed_filters is not None:
            return self._fixed_filters[None]
        delays = self._delays + self._impairer.user_delays(first, count)
        return delay_filters(delays, self._times, KAISER_BETA)

    def _delay(self, first: int, sent: np.ndarray) -> np.ndarray:
        length = sent.shape[2] + self._times.size - 1
        size = scipy.fft.next_fast_len(length)
        response = scipy.fft.fft(self._filters(first, len(sent)), size).astype(np.complex64)
        begin = -self._times[0] - self._lead
        return scipy.fft.ifft(scipy.fft.fft(sent, size) * response)[..., begin:length]

    def _overlap(self, received: np.ndarray, n: int) -> np.ndarray:
        for samples in received:
            if self._tail is not None:
                samples[:, : self._tail.shape[1]] += self._tail
            self._tail = samples[:, n:]
        return np.ascontiguousarray(received[..., :n])

"""From what users send to what antennas receive: delay, frequency offset and multipath."""

import numpy as np
import scipy.fft
import scipy.special
from numpy.typing import ArrayLike

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.kernel import native
from mmimo.frame import FrameFormat
from mmimo.waveform.ofdm import subcarrier_bins

MAX_TAPS = 256
MAX_DELAY = 1 << 16
SINC_REACH = 16
KAISER_BETA = 5.0


def per_user(name: str, values: ArrayLike, count: int, low: float, high: float) -> np.ndarray:
    """One number for all, or one each, as (count,)."""
    array = checks.numeric_array(name, values, "iuf").astype(float)
    if array.shape not in ((), (count,)) or not ((array >= low) & (array <= high)).all():
        raise InputError(
            f"{name} is {checks.shown(values)}; it must be one number or {count}, "
            f"from {low:g} to {high:g}"
        )
    return np.broadcast_to(array, (count,))


def tap_powers(multipath: ArrayLike | None) -> np.ndarray:
    """A power-delay profile at sample spacing, scaled to a sum of 1."""
    if multipath is None:
        return np.ones(1)
    powers = checks.numeric_array("multipath", multipath, "iuf").astype(float)
    shaped = powers.ndim == 1 and 1 <= powers.size <= MAX_TAPS
    if not (shaped and (powers >= 0).all() and 0 < powers.sum() < np.inf):
        raise InputError(
            f"multipath is {checks.shown(multipath)}; it must be 1 to {MAX_TAPS} linear tap powers"
        )
    return powers / powers.sum()


class Propagation:
    """y_m(t) = sum_k sum_l h_lmk x_k(t - l - delay_k) exp(j 2 pi frequency_k (t - l)).

    Each frame passes through its own taps, and its echoes reach into the next. The ripple that a
    fractional delay puts before a frame's first sample is left out, so that nothing is held back.

    Args:
        lags: where the taps lie, in samples, rising from 0.
        delays: in samples, (K,).
        frequencies: in cycles per sample, (K,).
    """

    def __init__(
        self, frame: FrameFormat, lags: np.ndarray, delays: np.ndarray, frequencies: np.ndarray
    ) -> None:
        self._frame, self._lags, self._frequencies = frame, lags, frequencies
        self._delayed = bool(delays.any())
        self._times = np.arange(-SINC_REACH, int(delays.max()) + SINC_REACH + 1)
        offsets = self._times - delays[:, None]
        window = scipy.special.i0(
            KAISER_BETA * np.sqrt(np.maximum(1 - (offsets / SINC_REACH) ** 2, 0))
        )
        self._filters = np.sinc(offsets) * (abs(offsets) < SINC_REACH) * window
        self._filters /= scipy.special.i0(KAISER_BETA)
        self._tail: np.ndarray | None = None

    def forget_echoes(self) -> None:
        self._tail = None

    def receive(self, first: int, sent: np.ndarray, taps: np.ndarray) -> np.ndarray:
        """``sent`` (F, K, n) through ``taps`` (F, M, L, K) -> (F, M, n), without noise."""
        n_frames, n_users, n = sent.shape
        arriving = self._delay(sent) if self._delayed else sent
        if self._frequencies.any():
            arriving = arriving * self._turns(first, n_frames, np.arange(arriving.shape[2]))
        length = arriving.shape[2] + int(self._lags[-1])
        if self._lags[-1]:
            echoes = np.zeros((n_frames, len(self._lags), n_users, length), np.complex64)
            for tap, lag in enumerate(self._lags):
                echoes[:, tap, :, lag : lag + arriving.shape[2]] = arriving
            arriving = echoes.reshape(n_frames, -1, length)
        received = np.empty((n_frames, taps.shape[1], length), np.complex64)
        native.multiply(taps.reshape(*taps.shape[:2], -1), arriving, received)
        return received if length == n else self._overlap(received, n)

    def channel(self, first: int, taps: np.ndarray) -> np.ndarray:
        """The H that the middle of the pilots meets: (F, S, M, K), where S is 1 without OFDM.

        Without OFDM it is the part that arrives with no delay; the rest is interference.
        """
        frame = self._frame
        if frame.fft_size is None:
            h = taps[:, None, :, 0] * self._filters[:, SINC_REACH].astype(np.float32)
        else:
            cycles = subcarrier_bins(frame)[:, None] / frame.fft_size
            spectrum = np.exp(-2j * np.pi * cycles * self._lags).astype(np.complex64)
            h = np.moveaxis(spectrum @ taps, 2, 1)
            if self._delayed:
                h = h * (np.exp(-2j * np.pi * cycles * self._times) @ self._filters.T)[:, None]
        if self._frequencies.any():
            middle = (frame.pilot_start + frame.cp_len + frame.uplink_start - 1) / 2
            h = h * self._turns(first, len(taps), np.array([middle]))[:, None, None, :, 0]
        return h

    def _delay(self, sent: np.ndarray) -> np.ndarray:
        length = sent.shape[2] + self._times.size - 1
        size = scipy.fft.next_fast_len(length)
        response = scipy.fft.fft(self._filters, size).astype(np.complex64)
        return scipy.fft.ifft(scipy.fft.fft(sent, size) * response)[..., SINC_REACH:length]

    def _turns(self, first: int, n_frames: int, times: np.ndarray) -> np.ndarray:
        """The carrier's phase at ``times`` within each frame, (F, K, times)."""
        per_frame = self._frequencies * self._frame.n_samples % 1
        # In two parts, since an index at Unix time would leave the product no digits.
        high, low = np.divmod(first + np.arange(n_frames)[:, None], 1 << 24)
        starts = high * (per_frame * (1 << 24) % 1) + low * per_frame
        within = np.exp(2j * np.pi * self._frequencies[:, None] * times).astype(np.complex64)
        return np.exp(2j * np.pi * starts).astype(np.complex64)[..., None] * within

    def _overlap(self, received: np.ndarray, n: int) -> np.ndarray:
        for samples in received:
            if self._tail is not None:
                samples[:, : self._tail.shape[1]] += self._tail
            self._tail = samples[:, n:]
        return np.ascontiguousarray(received[..., :n])

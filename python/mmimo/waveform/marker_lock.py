"""Finds markers and follows them from frame to frame."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mmimo.core.kernel import native
from mmimo.frame import FrameFormat
from mmimo.waveform.frame_timing import Found, Window
from mmimo.waveform.marker import (
    MARKER_SAMPLES,
    PAYLOAD_SAMPLES,
    SYNC_SAMPLES,
    Marker,
    noise_threshold,
)

FALSE_ALARMS = 1e-7
MAX_MISSES = 16
MAX_REACH = 64
MAX_BATCH = 32
# A path counts as the first if it has this share of the strongest one's power.
FIRST_PATH_SHARE = 0.15
# Another frame's number matches this one's this well once in a million times.
NUMBER_MATCH = 0.3


class Sighting(NamedTuple):
    """One marker's paths, (M, lags), from its sync part and from its payload."""

    sync: np.ndarray
    payload: np.ndarray


class MarkerLock:
    """A ``Timing`` whose frames start at their marker.

    While locked it only checks for the expected marker in the expected place, which is cheap and
    works in more noise. A frame whose marker is not seen is never returned.

    Args:
        length: how many samples from the marker's start must be in the window.
        max_frequency: the largest offset to search for, in cycles per sample.
        notify: called with whether it is locked, when that changes.
    """

    def __init__(
        self,
        marker: Marker,
        frame: FrameFormat,
        n_ports: int,
        length: int,
        notify: Callable[[bool], None],
        max_frequency: float = 0.0,
    ) -> None:
        self._marker, self._period, self._n_ports = marker, frame.n_samples, n_ports
        self._notify = notify
        self._reach = min(frame.cp_len, MAX_REACH)
        self.early = 2 if self._reach else 1  # lags run from -early to reach + early
        self._extent = MARKER_SAMPLES + self._reach + self.early
        self._length = max(length, self._extent)
        steps = int(np.ceil(max_frequency * 4 * SYNC_SAMPLES))
        self._frequencies = np.arange(-steps, steps + 1) / (4 * SYNC_SAMPLES)
        self.frequency = 0.0
        self.sighting: Sighting | None = None
        self.locked = False
        self.restart()

    def restart(self) -> None:
        self._set_locked(False)
        self._searching = True
        self._search_from = self._start = self._index = self._misses = 0
        self._strength = 0.0
        self._trusted = False

    def span(self) -> tuple[int, int]:
        if self._searching:
            return self._search_from, self._search_from + self._period + self._extent
        return self._start - (0 if self._trusted else self.early), self._start + self._length

    def locate(self, window: Window, most: int) -> Found | None:
        while most:
            self._skip_to(window.lo)
            if window.hi < self.span()[1]:
                return None
            if self._searching:
                self._search(window)
            elif found := self._follow(window, most):
                return found
        return None

    def _skip_to(self, lo: int) -> None:
        if not self._searching and (missed := -((self.span()[0] - lo) // self._period)) > 0:
            self._advance(missed)
        self._search_from = max(self._search_from, lo)

    def _advance(self, count: int) -> None:
        self._start += count * self._period
        self._index += count
        self._trusted = False

    def _set_locked(self, locked: bool) -> None:
        if locked != self.locked:
            self.locked = locked
            self._notify(locked)

    def _read(self, window: Window, starts: np.ndarray, length: int) -> np.ndarray:
        """Scaled to a peak near 1, so that powers fit a float. NaNs become silence."""
        samples = np.empty((len(starts), self._n_ports, length), np.complex64)
        peaks = window.read(starts, samples)
        if not np.isfinite(peaks).all():
            samples[~np.isfinite(samples)] = 0
            peaks = abs(samples).max(axis=(1, 2))
        samples *= (1 / np.maximum(peaks, np.float32(1e-35)))[:, None, None]
        return samples

    def _search(self, window: Window) -> None:
        """Looks at one frame's length of starts, which holds exactly one marker."""
        begin = self._search_from
        samples = self._read(window, np.array([begin]), self._period + self._extent)[0]
        # While locked the frequency is known.
        frequencies = [self.frequency] if self.locked else self._frequencies
        shares = np.array([self._marker.search(samples, f) for f in frequencies])
        best, peak = divmod(int(shares[:, : self._period].argmax()), self._period)
        share = shares[best]
        threshold = noise_threshold(SYNC_SAMPLES, self._n_ports, FALSE_ALARMS)
        if share[peak] > threshold:
            near = np.arange(max(peak - self._reach - 1, 0), peak + self._reach + self.early + 1)
            floor = max(noise_threshold(SYNC_SAMPLES, self._n_ports, 0.02), share[peak] / 30)
            paths = near[share[near] > floor]
            paths = np.sort(paths[np.argsort(share[paths])[-SYNC_SAMPLES // 4 :]])
            part = samples[:, paths[0] : paths[-1] + MARKER_SAMPLES]
            if decoded := self._decode(part, paths - paths[0], float(frequencies[best])):
                self._index, self.frequency = decoded
                strong = share[paths] >= max(threshold, FIRST_PATH_SHARE * share[peak])
                self._start = begin + int(paths[strong][0] if self._reach else peak)
                self._strength = float(share[peak])
                self._searching, self._trusted, self._misses = False, True, 0
                self._set_locked(True)
                return
        self._search_from += self._period
        self._misses += 1
        self._set_locked(self.locked and self._misses < MAX_MISSES)
        if self.locked:
            self._searching = False
            self._advance(1)

    def _decode(
        self, samples: np.ndarray, lags: np.ndarray, frequency: float
    ) -> tuple[int, float] | None:
        """The payload needs the frequency more exactly than the search gives it."""
        coarse = len(self._frequencies) > 1 and not self.locked
        for step in (0, -1, 1, -2, 2, -3, 3, -4, 4) if coarse else (0,):
            trial = frequency + step / (20 * SYNC_SAMPLES)
            turned = samples * np.exp(-2j * np.pi * trial * np.arange(samples.shape[1]))
            if (number := self._marker.decode(turned, lags)) is not None:
                return number, trial
        return None

    def _follow(self, window: Window, most: int) -> Found | None:
        self.sighting = None
        if self._trusted:
            return self._accept(1)
        count = min(most, MAX_BATCH, (window.hi - self.span()[1]) // self._period + 1)
        starts = self._start - self.early + self._period * np.arange(count)
        samples = self._read(window, starts, self.early + self._extent)
        sync, payload = self._correlate(samples)
        sync_power, power = (abs(sync) ** 2).sum(axis=1), (abs(payload) ** 2).sum(axis=1)
        parts = samples[..., self.early + SYNC_SAMPLES : self.early + MARKER_SAMPLES]
        energy = (abs(parts) ** 2).sum(axis=(1, 2)) + 1e-30
        share = PAYLOAD_SAMPLES * power.max(axis=1) / energy
        # Users' data can act like noise on a single antenna, so a strong lock asks for more.
        threshold = max(
            noise_threshold(PAYLOAD_SAMPLES, self._n_ports, FALSE_ALARMS),
            min(noise_threshold(PAYLOAD_SAMPLES, 1, FALSE_ALARMS), self._strength / 4),
        )
        seen = (share > threshold) & (power.max(axis=1) > NUMBER_MATCH * sync_power.max(axis=1))
        moves = self._moves(power + sync_power)
        steady = int(np.argmin(np.r_[seen & (moves == 0), False]))
        if steady:
            self.sighting = Sighting(sync[steady - 1], payload[steady - 1])
            return self._accept(steady)
        if seen[0]:
            self._start += int(moves[0])
            self._trusted, self._misses = True, 0
        else:
            self._searching, self._search_from = True, self._start - self.early
        return None

    def _accept(self, count: int) -> Found:
        found = Found(self._index, self._start, count)
        self._misses = 0
        self._advance(count)
        return found

    def _correlate(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean of samples times conj(marker) over each part, at every lag; (F, M, lags)."""
        count, _, length = samples.shape
        n_lags = length - MARKER_SAMPLES + 1
        padded = np.zeros((count, 2, length + n_lags - 1), np.complex64)
        markers = self._marker.samples(self._index, count).conj()
        middle = n_lags - 1 + SYNC_SAMPLES
        padded[:, 0, n_lags - 1 : middle] = markers[:, :SYNC_SAMPLES] / SYNC_SAMPLES
        padded[:, 1, middle : middle + PAYLOAD_SAMPLES] = (
            markers[:, SYNC_SAMPLES:] / PAYLOAD_SAMPLES
        )
        templates = sliding_window_view(padded, length, axis=2)[:, :, ::-1]
        if self.frequency:
            samples = samples * np.exp(-2j * np.pi * self.frequency * np.arange(length)).astype(
                "c8"
            )
        out = np.empty((count, self._n_ports, 2 * n_lags), np.complex64)
        native.multiply(samples, templates.reshape(count, -1, length).transpose(0, 2, 1), out)
        return out[..., :n_lags], out[..., n_lags:]

    def _moves(self, power: np.ndarray) -> np.ndarray:
        """How far each frame's start should move. It stays put unless clearly wrong."""
        peak = power.max(axis=1, keepdims=True)
        here = power[:, self.early]
        if not self._reach:
            return np.where(1.5 * here < peak[:, 0], power.argmax(axis=1) - self.early, 0)
        strong = power >= FIRST_PATH_SHARE * peak
        first = strong.argmax(axis=1) - self.early
        too_late = (power[:, : self.early] > 2 * FIRST_PATH_SHARE * peak).any(axis=1)
        too_early = (first > self.early) & (here < FIRST_PATH_SHARE / 3 * peak[:, 0])
        return np.where(too_late | too_early, first, 0)

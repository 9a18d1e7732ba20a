"""Looks for the beacon at an unknown time and frequency."""

import numpy as np
import scipy.fft

from mmimo.frame import FrameFormat
from mmimo.waveform.beacon import path_reach
from mmimo.waveform.beacon_decoder import decode_beacon
from mmimo.waveform.frame_timing import Found, Window
from mmimo.waveform.marker import BEACON, MARKER_SAMPLES, SYNC_SAMPLES, noise_threshold

# Cycles per sample between trials. Half-way between two, the sync part loses 0.4 dB.
STEP = 1 / (3 * SYNC_SAMPLES)
FINE_STEPS = np.linspace(-0.75, 0.75, 13) * STEP
FALSE_ALARMS = 0.02  # in one frame; each costs one attempt to decode
EAGER_SEARCHES = 128
# Samples times trial frequencies for each second of air, once the beacon seems to be absent.
SEARCH_BUDGET = 1e7


class BeaconSearch:
    """Searching can cost more than real time, so after a while it rests between frames.

    Attributes:
        frequency: of the beacon that was found, in cycles per sample.
    """

    def __init__(self, frame: FrameFormat, rate: float, max_offset: float) -> None:
        self._period, self._reach = frame.n_samples, path_reach(frame)
        self._length = self._period + MARKER_SAMPLES + 2 * self._reach
        size = scipy.fft.next_fast_len(self._length)
        self._template = scipy.fft.fft(BEACON.sync, size).conj()
        steps = round(max_offset / rate / STEP)
        self._bins = np.round(np.arange(-steps, steps + 1) * STEP * size).astype(int)
        n_trials = len(self._bins) * self._period
        self._threshold = noise_threshold(SYNC_SAMPLES, 1, FALSE_ALARMS / n_trials)
        self._rest = max(int(n_trials * rate / SEARCH_BUDGET) - self._period, 0)
        self._begin = self._failures = 0
        self.frequency = 0.0

    def span(self) -> tuple[int, int]:
        """The ticks that the next ``search`` needs."""
        return self._begin, self._begin + self._length

    def search(self, window: Window) -> Found | None:
        """The beacon's frame and the tick of its strongest path."""
        self._begin = max(self._begin, window.lo)
        while self.span()[1] <= window.hi:
            samples = np.empty((1, 1, self._length), np.complex64)
            window.read(np.array([self._begin]), samples)
            found = self._look(np.where(np.isfinite(samples), samples, 0)[0, 0])
            self._begin += self._period
            if found:
                return found
            self._failures += 1
            self._begin += self._rest * (self._failures >= EAGER_SEARCHES)
        return None

    def _look(self, samples: np.ndarray) -> Found | None:
        """Tries one frame's length of starts, which holds exactly one beacon."""
        samples /= max(abs(samples.view(np.float32)).max(), np.float32(1e-35))
        starts = slice(self._reach, self._reach + self._period)
        running = np.r_[0, np.cumsum(abs(samples) ** 2, dtype=float)]
        energy = (running[SYNC_SAMPLES:] - running[:-SYNC_SAMPLES])[starts]
        # The floor keeps the FFT's rounding from looking like a match in silence.
        weights = 1 / (SYNC_SAMPLES * (energy + 1e-12 * running[-1] + 1e-30))
        spectrum = scipy.fft.fft(samples, len(self._template))
        best = (0.0, 0, 0)
        for shift in self._bins.tolist():
            matched = scipy.fft.ifft(np.roll(spectrum, -shift) * self._template)[starts]
            shares = abs(matched) ** 2 * weights
            best = max(best, (shares.max(), int(shares.argmax()), shift))
        share, start, shift = best
        if share <= self._threshold:
            return None
        part = samples[start : start + MARKER_SAMPLES + 2 * self._reach].astype(complex)
        decoded = decode_beacon(part, self._reach, shift / len(spectrum) + FINE_STEPS)
        if decoded is None:
            return None
        number, self.frequency = decoded
        return Found(number, self._begin + self._reach + start, 1)

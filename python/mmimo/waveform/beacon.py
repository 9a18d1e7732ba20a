"""Measures each beacon's phase, delay and frequency against the paths of earlier ones."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.frame import FrameFormat
from mmimo.waveform.marker import (
    BEACON,
    MARKER_SAMPLES,
    PAYLOAD_SAMPLES,
    SYNC_SAMPLES,
    noise_threshold,
)

MARGIN = 8
MAX_REACH = 256
# Cycles per sample. Beyond it a radio's filters roll off and alias.
BAND_EDGE = 0.42
FALSE_ALARMS = 1e-4
# Another frame's number matches this one's this well less than once in 100,000 times.
NUMBER_MATCH = 0.3
PATH_MEMORY = 16
OVERSAMPLING = 8
HALF = MARKER_SAMPLES // 2


def check_beacon(frame: FrameFormat) -> None:
    checks.instance("frame", frame, FrameFormat)
    if not frame.beacon:
        raise InputError("the frame has no beacon; set beacon=True in its FrameFormat")


def path_reach(frame: FrameFormat) -> int:
    """How many samples before and after one path the others may lie."""
    return MARGIN + min(frame.cp_len, MAX_REACH)


class Reading(NamedTuple):
    """One beacon against its prediction. Radians, samples and radians per sample."""

    seen: bool
    phase: float
    delay: float
    frequency: float
    snr: float


class BeaconMeter:
    """Learns the multipath response of the beacon, which then acts as the matched filter.

    A window holds ``length`` samples, and the first path is due ``early`` samples into it.
    """

    def __init__(self, frame: FrameFormat) -> None:
        self.early = path_reach(frame)
        self.length = MARKER_SAMPLES + 2 * self.early
        size = scipy.fft.next_fast_len(self.length)
        self._omega = 2 * np.pi * scipy.fft.fftfreq(size)
        self._band = abs(self._omega) <= 2 * np.pi * BAND_EDGE
        self._lags = np.zeros(size, bool)
        self._lags[np.arange(-self.early, self.early + 1)] = True
        self._cross, self._power = np.zeros(size, complex), np.zeros(size)
        self._response = np.zeros(size, complex)
        self._count = 0

    def measure(self, first: int, windows: np.ndarray, fractions: np.ndarray) -> list[Reading]:
        """``windows`` is (F, length), turned back by the predicted phase. Each beacon is due a
        further ``fractions`` of a sample in. The very first one only sets the reference.
        """
        omega, size = self._omega, len(self._omega)
        windows = np.where(np.isfinite(windows), windows, 0).astype(complex)
        sent = scipy.fft.fft(BEACON.samples(first, len(windows)), size)
        sent = sent * np.exp(-1j * np.outer(self.early + fractions, omega))
        spectra = scipy.fft.fft(windows, size)
        cross = spectra * sent.conj() / MARKER_SAMPLES
        power = abs(sent) ** 2 / MARKER_SAMPLES
        if fresh := not self._count:
            self._learn(cross[:1], power[:1])

        # The phase of each frequency is fitted by a line, weighted by the power there.
        weights = power * abs(self._response) ** 2 + 1e-300
        weights /= weights.sum(axis=1, keepdims=True)
        centre = weights @ omega
        spread = np.maximum(weights @ omega**2 - centre**2, 1e-3)
        matched = cross * self._response.conj()
        total = matched.sum(axis=1) + 1e-300
        delays = np.clip(-(matched @ omega / total).imag / spread, -1, 1)
        phases = np.angle(total) + centre * delays

        align = np.exp(1j * (np.outer(delays, omega) - phases[:, None]))
        expected = scipy.fft.ifft(sent * self._response * align.conj())
        marker = slice(self.early, self.early + MARKER_SAMPLES)
        in_band = scipy.fft.ifft(spectra * self._band)
        seen, frequencies, snrs = _compare(in_band[:, marker], expected[:, marker])
        if seen.any() and not fresh:
            self._learn((cross * align)[seen], power[seen])
        columns = (seen, phases, delays, frequencies, snrs)
        return [Reading(*row) for row in zip(*(c.tolist() for c in columns), strict=True)]

    def first_paths(self, *shares: float) -> list[float]:
        """For each share, the lag of the first path with that much of the strongest one's power."""
        # The taper keeps a strong path's side lobes from passing for earlier paths.
        tapered = self._response * np.cos(self._omega / 2)
        half = (len(tapered) + 1) // 2
        gap = np.zeros((OVERSAMPLING - 1) * len(tapered))
        profile = abs(scipy.fft.ifft(np.r_[tapered[:half], gap, tapered[half:]])) ** 2
        before = self.early * OVERSAMPLING
        profile = np.roll(profile, before)[: (self.length - MARKER_SAMPLES) * OVERSAMPLING]
        left, here, right = profile[:-2], profile[1:-1], profile[2:]
        peaks = np.flatnonzero((here > left) & (here >= right))
        if not peaks.size:
            return [0.0] * len(shares)
        left, here, right = left[peaks], here[peaks], right[peaks]
        lags = (
            peaks + 1 - before + (left - right) / (2 * (left - 2 * here + right))
        ) / OVERSAMPLING
        return [float(lags[here >= share * here.max()][0]) for share in shares]

    def move(self, lag: float) -> None:
        """What was at ``lag`` is expected at 0 from now on."""
        turn = np.exp(1j * self._omega * lag)
        self._cross *= turn
        self._response *= turn

    def _learn(self, cross: np.ndarray, power: np.ndarray) -> None:
        self._count = min(self._count + len(cross), max(PATH_MEMORY, len(cross)))
        gain = len(cross) / self._count
        self._cross += gain * (cross.mean(axis=0) - self._cross)
        self._power += gain * (power.mean(axis=0) - self._power)
        # A single beacon has hardly any power at some frequencies.
        paths = scipy.fft.ifft(self._cross / (self._power + 0.5 / self._count))
        self._response = scipy.fft.fft(paths * self._lags) * self._band


def _compare(samples: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, ...]:
    """Whether each beacon is there and has the right number, its frequency, and its SNR."""
    products, model, heard = samples * expected.conj(), abs(expected) ** 2, abs(samples) ** 2

    def gain_and_share(part: slice) -> tuple[np.ndarray, np.ndarray]:
        energy = model[:, part].sum(axis=1) + 1e-150
        gain = abs(products[:, part].sum(axis=1) / energy) ** 2
        return gain, gain * energy / (heard[:, part].sum(axis=1) + 1e-150)

    sync_gain, _ = gain_and_share(slice(SYNC_SAMPLES))
    gain, share = gain_and_share(slice(SYNC_SAMPLES, None))
    threshold = noise_threshold(int(2 * BAND_EDGE * PAYLOAD_SAMPLES), 1, FALSE_ALARMS)
    seen = (share > threshold) & (gain > NUMBER_MATCH * sync_gain)
    turn = products[:, HALF:].sum(axis=1) * products[:, :HALF].sum(axis=1).conj()
    return seen, np.angle(turn) / HALF, share / np.maximum(1 - share, 1e-3)

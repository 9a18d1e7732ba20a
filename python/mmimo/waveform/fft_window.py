"""Places the FFT window in the cyclic prefix, from the received pilot symbols alone.

A window that starts ``advance`` samples before the prefix's end is free of other symbols for
delays from -advance to cp_len - advance. It moves off the end only as far as early paths ask,
since echoes come late. Two measures show those paths, and neither needs the plan:

- The mismatch |y[n] - y[n + L]|^2 / 2 at sample n of the prefix is the noise, plus the power of
  the paths for which n is not in the prefix. Early paths raise it at the prefix's end.
- The leakage into the empty subcarriers is the noise, plus what a window takes from other symbols.
  It is L times less sensitive, but also finds the one clean window of paths that fill the prefix.

If all paths lie near the prefix's end, the window may start after it, given a guard.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from mmimo.core.kernel import native
from mmimo.core.timeline import Fractions
from mmimo.frame import FrameFormat
from mmimo.waveform.frame_timing import Found, Window
from mmimo.waveform.ofdm import demodulate, subcarrier_bins

# A measurement takes at most so many symbols, samples and empty bins. Antennas take turns.
MAX_SYMBOLS, MAX_SAMPLES = 64, 1 << 15
MAX_BINS = 8
# One frame is measured in so many samples, but within these bounds on the frames between two.
INTERVAL_SAMPLES = 1 << 16
INTERVAL_FRAMES = 8, 16
MEMORY = 8  # measurements
# A pilot is the same in every frame, so a late path's share of either measure does not average
# out. It swings by about this factor along the prefix.
SWING = 3.0
# Leakage this far over that of the best window means that the delays have changed.
CHANGE = 10.0
STANDARD_DEVIATIONS = 4.0


class Placed(NamedTuple):
    """Consecutive frames that are demodulated alike, pilots and data. See ``demodulate``.

    Their symbols are read ``lateness`` samples late, which the ``fractions`` then include.
    """

    found: Found
    advance: int = 0
    fractions: Fractions = None
    lateness: int = 0

    def at(self, found: Found) -> "Placed":
        """Other frames that are treated the same."""
        return self if found == self.found else Placed(found, *self[1:])

    def demodulate(
        self, frame: FrameFormat, samples: np.ndarray, out: np.ndarray | None = None
    ) -> np.ndarray:
        return demodulate(frame, samples, out, advance=self.advance, fractions=self.fractions)


class _Measurement(NamedTuple):
    """Sums over ``n_symbols``, each in units of its own noise. Index a is for advance a, and
    for the prefix's sample a before its last.
    """

    leakage: np.ndarray
    mismatch: np.ndarray
    n_symbols: int


class WindowPlacer:
    """Give ``place`` all frames that a ``Timing`` finds, in order.

    Which frames are measured depends only on the frames, and a measurement holds from its own
    frame on. So the result does not depend on how the stream is cut.

    Args:
        may_be_late: whether a window may start after the prefix.

    Attributes:
        overhang: the samples after a frame's pilots that it now needs too.
    """

    def __init__(self, frame: FrameFormat, n_ports: int, may_be_late: bool = False) -> None:
        self._most_late = frame.cp_len // 2 if may_be_late and frame.guard else 0
        self.overhang = self._lateness = 0
        self._lateness_due = False
        self._frame, self._n_ports = frame, n_ports
        self._offsets = frame.pilot_start, frame.uplink_start, frame.n_samples
        self._interval = int(np.clip(INTERVAL_SAMPLES // frame.n_samples, *INTERVAL_FRAMES))
        self._measurements: deque[_Measurement] = deque(maxlen=MEMORY)
        self._n_measured = self._until_next = self.advance = 0
        self._expected: int | None = None
        if frame.fft_size is not None:
            empty = np.setdiff1d(
                np.arange(1, frame.fft_size), subcarrier_bins(frame) % frame.fft_size
            )
            self._bins = empty[:: -(-len(empty) // MAX_BINS)].copy()
            turns = np.outer(np.arange(1, frame.cp_len + 1), self._bins) / frame.fft_size
            self._twiddles = np.exp(2j * np.pi * turns).astype(np.complex64)

    def place(self, found: Found, window: Window) -> list[Placed]:
        """Splits the frames, whose pilots must be in the window, where their treatment changes.

        The last is left out if its ``overhang`` is missing. It must then be given again.
        """
        if self._frame.fft_size is None:
            return [Placed(found)]
        pilot_start, pilot_end, period = self._offsets
        if found.start != self._expected:
            self._until_next = 0
        runs: list[Placed] = []
        first, start, left = found
        while left:
            pilots = start + pilot_start
            if not self._until_next:
                self._update(window, pilots)
            whole = (window.hi - start - pilot_end - self.overhang) // period + 1
            if whole < 1:
                break
            if self._lateness_due:
                self._update_lateness(window, pilots)
            fractions, until = window.fractions_from(pilots)
            if self._lateness:
                fractions = tuple(f + self._lateness for f in fractions or [0.0] * self._n_ports)
            count = min(left, whole, self._until_next, -((pilots - until) // period))
            run = Placed(Found(first, start, count), self.advance, fractions, self._lateness)
            if runs and runs[-1][1:] == run[1:]:
                before = runs.pop().found
                run = run._replace(found=before._replace(n_frames=before.n_frames + count))
            runs.append(run)
            self._until_next -= count
            first, start, left = first + count, start + count * period, left - count
        self._expected = start
        return runs

    def _update(self, window: Window, pilots: int) -> None:
        frame = self._frame
        self._n_measured += 1
        self._until_next = 1 if self._n_measured < MEMORY // 2 else self._interval
        if not frame.cp_len:
            return
        newest = self._measure(self._read(window, pilots))
        if not newest.n_symbols:
            return
        if newest.leakage[self.advance] > CHANGE * newest.leakage.min():
            self._measurements.clear()
        self._measurements.append(newest)
        total = _Measurement(*map(sum, zip(*self._measurements, strict=True)))  # type: ignore[arg-type]
        self.advance = max(_by_mismatch(total), _by_leakage(total, len(self._bins)))
        noise, middle = total.leakage.min(), total.mismatch[frame.cp_len // 2]
        is_late = not self.advance and total.mismatch[0] > SWING * noise and middle > CHANGE * noise
        self.overhang, self._lateness = self._most_late if is_late else 0, 0
        self._lateness_due = self.overhang > 0

    def _update_lateness(self, window: Window, pilots: int) -> None:
        """Read ``overhang`` samples late, an advance of that much is the prefix's end."""
        late, self._lateness_due = self._measure(self._read(window, pilots + self.overhang)), False
        if late.n_symbols:  # late paths only gain by a later window, so their swing is harmless
            by_lateness = late._replace(leakage=late.leakage[self.overhang :: -1])
            self._lateness = _by_leakage(by_lateness, len(self._bins), swing=1)

    def _read(self, window: Window, pilots: int) -> np.ndarray:
        """This measurement's share of the pilot symbols, (count, cp_len + L)."""
        frame = self._frame
        most = min(MAX_SAMPLES // frame.symbol_samples, MAX_SYMBOLS)
        n_symbols = min(frame.n_pilots, max(most // self._n_ports, 1))
        first = self._n_measured % (frame.n_pilots - n_symbols + 1)
        samples = np.empty((1, self._n_ports, n_symbols * frame.symbol_samples), np.complex64)
        window.read(np.array([pilots + first * frame.symbol_samples]), samples)
        symbols = samples.reshape(-1, frame.symbol_samples)
        step = -(-len(symbols) // most)
        return symbols[self._n_measured % step :: step]

    def _measure(self, symbols: np.ndarray) -> _Measurement:
        """``symbols`` is (count, cp_len + L). Silent ones and those with a NaN are left out."""
        return _Measurement(*native.fit_prefix(symbols, self._bins, self._twiddles))


def _by_mismatch(total: _Measurement) -> int:
    """How many samples at the prefix's end stand out from its quietest quarter."""
    width = -(-len(total.mismatch) // 4)
    means = np.convolve(total.mismatch, np.full(width, 1 / width), "valid")
    quietest, floor = int(means.argmin()), means.min()
    noise = min(total.leakage.min(), floor)
    limit = noise + SWING * (floor - noise) + STANDARD_DEVIATIONS * floor / total.n_symbols**0.5
    evidence = np.log(total.mismatch[:quietest] / limit).cumsum(dtype=float)
    return int(evidence.argmax()) + 1 if quietest and evidence.max() > 0 else 0


def _by_leakage(total: _Measurement, n_bins: int, swing: float = SWING) -> int:
    """The least advance whose leakage is near the lowest, if that of none is far above it."""
    spread = STANDARD_DEVIATIONS / (total.n_symbols * n_bins) ** 0.5
    ratios = total.leakage / total.leakage.min()
    return int(np.argmax(ratios <= 1 + spread)) if ratios[0] > swing * (1 + spread) else 0

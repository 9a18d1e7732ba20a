"""The station's time and carrier phase, as a user's own clock sees them."""

import math
from dataclasses import dataclass

import numpy as np

from mmimo.frame import FrameFormat
from mmimo.waveform.beacon import HALF, BeaconMeter, Reading
from mmimo.waveform.frame_timing import Found, Window
from mmimo.waveform.resample import phasors

MAX_MISSES = 16
MAX_BATCH = 32
MIN_BEACONS = 8
ALIAS_MEMORY = 1024
ANCHOR_INTERVAL = 16
# The first path is the first with the middle share of the strongest one's power. The time stays
# put while it lies between the paths that the outer two pick, as a jump upsets the estimators.
FIRST_PATH_SHARES = (0.05, 0.15, 0.4)
# The variance of one beacon's frequency, in (radians per sample)^2, at an SNR of 1.
FREQUENCY_VARIANCE = 1 / HALF**3


@dataclass
class _Line:
    """A least-squares line through the last ``memory`` frames, updated as an alpha-beta filter."""

    memory: int
    slope: float = 0.0
    value: float = 0.0
    count: int = 0

    def correct(self, error: float, elapsed: int) -> None:
        n = self.count = min(self.count + 1, self.memory)
        if n == 1 or elapsed > n:  # too long ago to tell what the slope did
            self.value += error
        else:
            self.value += error * (4 * n - 2) / (n * (n + 1))
            self.slope += error * 6 / (n * (n + 1))


class BeaconTracker:
    """Follows a beacon that was ``found`` at ``frequency``, in cycles per sample.

    The phase from frame to frame gives the frequency finely, but only up to whole turns a frame.
    The phase within each beacon, averaged, picks among those. Time is tracked apart from phase,
    so the carrier and the sample clock need not come from one oscillator.

    Args:
        memory: the frames over which the phase is averaged. Time gets four times as many.
        lead: how many frames ahead the predictions must hold before it counts as ``locked``.

    Attributes:
        next: the frame whose beacon comes next.
        lost: the beacon is gone, and this tracker is of no further use.
    """

    def __init__(
        self, frame: FrameFormat, found: Found, frequency: float, memory: int, lead: int
    ) -> None:
        self._frame, self._period = frame, frame.n_samples
        self._meter = BeaconMeter(frame)
        self._settling = max(min(lead, memory), MIN_BEACONS)
        # Both lines hold at frame ``next``, whose beacon starts at _tick + _time.value.
        self.next, self._tick = found.first, found.start
        self._time = _Line(4 * memory)
        self._phase = _Line(memory, 2 * math.pi * frequency * self._period)
        self._coarse_slope, self._coarse_weight = self._phase.slope, 0.0
        self._last_seen, self._n_seen, self._anchored_at = found.first, 0, 0
        self.snr = 0.0
        self.locked = self.lost = False

    @property
    def stretch(self) -> float:
        """The user's samples in one of the station's."""
        return 1 + self._time.slope / self._period

    @property
    def turn(self) -> float:
        """The beacon's phase step in radians, over one of the station's samples."""
        return self._phase.slope / self._period

    def predict(self, first: int, count: int, offset: float) -> tuple[np.ndarray, ...]:
        """The whole tick, its fraction and the phase at sample ``offset`` of each frame."""
        frames = np.arange(count) + (first - self.next)
        within = offset - self._frame.beacon_start
        times = self._time.value + frames * self._time.slope + within * self.stretch
        whole = np.floor(times)
        phases = self._phase.value + frames * self._phase.slope + (within - HALF) * self.turn
        return self._tick + frames * self._period + whole.astype(np.int64), times - whole, phases

    def span(self) -> tuple[int, int]:
        """The ticks that the next ``follow`` needs."""
        begin = self._tick + math.floor(self._time.value) - self._meter.early
        return begin, begin + self._meter.length

    def follow(self, window: Window) -> range:
        """Takes in the next beacons that lie in the window, and returns their frames."""
        while (missed := -((self.span()[0] - window.lo) // self._period)) > 0:
            self._advance(missed)
        first, meter = self.next, self._meter
        most = max(min(self._phase.count // 4, MAX_BATCH), 1) if self.locked else 1
        ticks, fractions, phases = self.predict(first, most, self._frame.beacon_start)
        count = int(np.searchsorted(ticks, window.hi + meter.early - meter.length, side="right"))
        if not count:
            return range(0)
        ticks, fractions, phases = ticks[:count], fractions[:count], phases[:count]
        samples = np.empty((count, 1, meter.length), np.complex64)
        window.read(ticks - meter.early, samples)
        turn = self.turn
        back = phasors(-phases + (meter.early + fractions) * turn, -turn, meter.length)
        with np.errstate(invalid="ignore", over="ignore"):
            readings = meter.measure(first, samples[:, 0] * back, fractions)
        for f, reading in enumerate(readings):
            if reading.seen:
                time = int(ticks[f]) - self._tick + fractions[f] + reading.delay
                phase = phases[f] + HALF * turn + reading.phase
                self._correct(time, phase, turn + reading.frequency, reading)
            elif self._n_seen < 3 or self.next - self._last_seen >= MAX_MISSES:
                self.lost = True  # at first, a gap would leave the turns a frame in doubt
            self._advance(1)
        self._settle()
        return range(first, self.next)

    def _advance(self, count: int) -> None:
        self.next += count
        whole, self._time.value = divmod(self._time.value + count * self._time.slope, 1)
        self._tick += count * self._period + int(whole)
        self._phase.value = math.remainder(self._phase.value + count * self._phase.slope, math.tau)

    def _correct(self, time: float, phase: float, turn: float, reading: Reading) -> None:
        elapsed, self._last_seen = self.next - self._last_seen, self.next
        self.lost |= 0 < self._n_seen < 3 and elapsed > 1
        self._n_seen += 1
        self.snr += (reading.snr - self.snr) / min(self._n_seen, self._phase.memory)
        self._time.correct(time - self._time.value, elapsed)
        before = self._phase.slope
        self._phase.correct(math.remainder(phase - self._phase.value, math.tau), elapsed)
        if self.locked:  # so that the long average does not lag behind a wandering oscillator
            self._coarse_slope += self._phase.slope - before
        self._coarse_weight = min(self._coarse_weight, ALIAS_MEMORY * self.snr) + reading.snr
        gain = reading.snr / self._coarse_weight
        self._coarse_slope += gain * (turn * self._period - self._coarse_slope)
        turns = (self._coarse_slope - self._phase.slope) / math.tau
        if abs(turns) > (0.75 if self.locked else 0.5):
            self._phase.slope += round(turns) * math.tau

    def _settle(self) -> None:
        if self._n_seen < self._settling or self.lost:
            return
        if not self.locked:
            # Either the turns a frame are certain, or a wrong count is too small to matter.
            doubt = math.sqrt(FREQUENCY_VARIANCE / self._coarse_weight) / math.tau
            if doubt * self._period > 1 / 8 and doubt * self._frame.uplink_end > 0.005:
                return
        elif self._n_seen - self._anchored_at < ANCHOR_INTERVAL:
            return
        self._anchor()
        self.locked = True

    def _anchor(self) -> None:
        """Puts the time on the first path or, without a cyclic prefix, on the strongest."""
        self._anchored_at = self._n_seen
        shares, slack = (FIRST_PATH_SHARES, 0.75) if self._frame.cp_len else ((1, 1, 1), 0.02)
        earliest, path, latest = self._meter.first_paths(*shares)
        if not (self.locked and earliest - slack <= 0 <= latest + slack):
            self._meter.move(path)
            self._time.value += path

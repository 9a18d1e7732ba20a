"""Finds a recording's frames with the same ``FrameFinder`` as ``frame_gatherer`` uses live."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.timeline import Fractions
from mmimo.frame import FrameFormat
from mmimo.recordings.limits import MAX_TICK
from mmimo.recordings.recording import Recording
from mmimo.waveform.fft_window import Placed
from mmimo.waveform.frame_finder import FrameFinder

READ_BYTES = 2 << 20
# Less than this between the parts that are wanted is read too, to save calls.
SKIP_BYTES = 32 << 10


def read_parts(recording: Recording, first: int, period: int, out: np.ndarray) -> None:
    """``out[f]`` becomes the samples from position ``first + f * period``; (F, M, length)."""
    _, n_antennas, length = out.shape
    skips = 8 * (period - length) * n_antennas > SKIP_BYTES * len(recording.files)
    step = 1 if skips else max(READ_BYTES // (8 * n_antennas * period), 1)
    for f in range(0, len(out), step):
        part = out[f : f + step]
        samples = recording.read(first + f * period, (len(part) - 1) * period + length)
        part[...] = sliding_window_view(samples, length, axis=1)[:, ::period].transpose(1, 0, 2)


@dataclass
class Stretch:
    """A ``Window``: the ticks from ``lo`` to ``hi``, at positions that are ``shift`` less."""

    recording: Recording
    lo: int
    hi: int
    shift: int
    rewound: bool
    timed: bool

    def read(self, starts: np.ndarray, out: np.ndarray) -> np.ndarray:
        """``starts`` are evenly spaced, as frames are."""
        period = int(starts[1] - starts[0]) if len(starts) > 1 else 1
        read_parts(self.recording, int(starts[0]) - self.shift, period, out)
        return np.asarray(abs(out.view(np.float32)).max(axis=(1, 2)))

    def fractions_from(self, tick: int) -> tuple[Fractions, int]:
        if not self.timed:
            return None, self.hi
        segments = self.recording.segments
        segment = segments[bisect_right(segments, tick - self.shift, key=lambda s: s.start) - 1]
        return self.recording.fractions(segment), segment.start + segment.n_samples + self.shift


class Frames(NamedTuple):
    """Consecutive frames. The first starts at ``position``; the next gap is at ``end``."""

    first: int
    position: int
    n_frames: int
    end: int
    placed: Placed
    window: Stretch


def choose_timing(timing: str | None, frame: FrameFormat) -> str:
    if timing == "preamble" and not frame.preamble:
        raise InputError("timing is 'preamble', but the frame has none")
    return timing or ("preamble" if frame.preamble else "start")


class Framing:
    """With timing "start", frame ``first_frame`` starts ``offset`` samples after the first."""

    def __init__(
        self,
        recording: Recording,
        frame: FrameFormat,
        timing: str,
        offset: int = 0,
        first_frame: int = 0,
    ) -> None:
        offset = checks.integer("offset", offset, 0, MAX_TICK)
        self._first_frame = checks.integer("first_frame", first_frame, 0, MAX_TICK)
        if (offset or first_frame) and timing != "start":
            raise InputError(f"an offset or a first frame needs timing 'start', not {timing!r}")
        self.recording, self.frame, self.mode = recording, frame, timing
        self.stretches: list[Stretch] = []
        origin = 0
        for segment in recording.segments:
            last = self.stretches[-1] if self.stretches else None
            rewound = last is not None and segment.tick - origin < last.hi
            if timing == "start" and last is None:
                origin = segment.tick + offset
            elif timing == "start" and rewound and last is not None:
                # No time can be told across it, so the count goes on, as it does live.
                origin, rewound = segment.tick - last.hi, False
            lo = segment.tick - origin
            if last is not None and lo == last.hi:
                last.hi += segment.n_samples
            else:
                hi, shift = lo + segment.n_samples, lo - segment.start
                self.stretches.append(Stretch(recording, lo, hi, shift, rewound, timing != "start"))

    def frames(self, most: int) -> Iterator[Frames]:
        """All frames whose pilots are whole, at most ``most`` at a time."""
        finder = self._finder()
        for stretch in self.stretches:
            if stretch.rewound:
                finder.timing.restart()
            while runs := finder.locate(stretch, most):
                for placed in runs:
                    first, start, count = placed.found
                    position, end = start - stretch.shift, stretch.hi - stretch.shift
                    yield Frames(first + self._first_frame, position, count, end, placed, stretch)

    def last_before(self, position: int) -> int | None:
        """The index of the last frame whose pilots end shortly before ``position``."""
        index = bisect_right(self.stretches, position - 1, key=lambda s: s.lo - s.shift) - 1
        if index < 0:
            return None
        whole = self.stretches[index]
        hi = min(position + whole.shift, whole.hi)
        lo = max(hi - 4 * self.frame.n_samples, whole.lo)
        near, timing, last = replace(whole, lo=lo, hi=hi), self._finder().timing, None
        while (found := timing.locate(near, 4)) is not None:
            last = self._first_frame + found.first + found.n_frames - 1
        return last

    def _finder(self) -> FrameFinder:
        return FrameFinder(self.frame, self.recording.n_antennas, self.mode)

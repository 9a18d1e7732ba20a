"""The samples around the pilots in which arrivals are sought, and what each user sent there."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.waveform.frame_timing import Window
from mmimo.waveform.marker import PREAMBLE
from mmimo.waveform.ofdm import modulate

# Radios' filters delay a signal by up to 160 samples.
REACH = 256
# Short pilots stand out from the data only if those of several frames are added, up to this many
# samples. A walking user's channel stays coherent over about that many frames.
PILOT_SAMPLES, MOST_COHERENT = 256, 16
# Hopping tells users with one code apart, and one frame from the next, over this many frames.
HOPS_TO_TELL, MOST_SAMPLES = 8, 8192


class Known(NamedTuple):
    """A known signal, with a row for each excerpt.

    ``own`` is that of the excerpt's frames. ``around`` adds the neighbouring frames that may reach
    into the excerpt, and has ``own`` from its sample ``start`` on.
    """

    own: np.ndarray
    around: np.ndarray
    start: int


class ExcerptLayout:
    """An excerpt holds the pilots of ``n_frames`` consecutive frames, and the samples near them.

    Attributes:
        early, late: the delays from -early to late are covered. Unless hopping tells frames
            apart, they span one frame at most.
        stride: the samples from one frame to the next. What lies between is left out.
        n_neighbours: the frames on each side whose pilots may reach into an excerpt.
        n_excerpts, n_measured: one measurement has so many excerpts, and so many frames in all.
    """

    def __init__(self, plan: PilotPlan, frame: FrameFormat, reach: int = REACH) -> None:
        self.frame, period = frame, frame.n_samples
        self.early = self.late = max(reach, 2 * frame.cp_len)
        pilot_samples = frame.uplink_start - frame.pilot_start
        self.n_frames = min(max(PILOT_SAMPLES // pilot_samples, 1), MOST_COHERENT)
        shares_codes = plan.n_users > plan.n_pilots and not plan.wideband
        if plan.hopping and (shares_codes or period <= REACH * 4 // 3):
            room = MOST_SAMPLES // min(period, frame.uplink_start + 2 * self.late)
            self.n_frames = max(self.n_frames, min(HOPS_TO_TELL, room))
        self.tells_frames_apart = plan.hopping and self.n_frames >= HOPS_TO_TELL
        if not self.tells_frames_apart:
            self.early = min(self.early, period // 4)
            self.late = min(self.late, period - 1 - self.early)
        self._piece = self.early + frame.uplink_start + self.late
        self.stride = min(period, self._piece)
        self.length = (self.n_frames - 1) * self.stride + self._piece
        self.n_neighbours = (self._piece - 1) // period
        self.n_excerpts = 8 if self.n_frames <= 2 and self.length <= 2048 else 4
        self.n_measured = self.n_excerpts * self.n_frames

    @property
    def delays(self) -> np.ndarray:
        return np.arange(-self.early, self.late + 1)

    def pieces(self, start: int) -> list[tuple[int, int]]:
        """The ticks (from, to) of the measurement whose first frame begins at ``start``."""
        begin, period = start - self.early, self.frame.n_samples
        if self.stride == period:
            return [(begin, begin + (self.n_measured - 1) * period + self._piece)]
        begins = range(begin, begin + self.n_measured * period, period)
        return [(tick, tick + self._piece) for tick in begins]

    def excerpts(self, samples: np.ndarray) -> np.ndarray:
        """The ``pieces``, joined as (M, any), become (E, M, length)."""
        windows = sliding_window_view(samples, self.length, axis=1)
        return windows[:, :: self.n_frames * self.stride].swapaxes(0, 1)

    def pilots(self, plan: PilotPlan, user: int, first: int) -> Known:
        """What a user sends as pilots, in the measurement from frame ``first`` on."""
        first, count = first - self.n_neighbours, self.n_measured + 2 * self.n_neighbours
        symbols = plan.user_pilots(user, first % plan.period, count).conj()
        shape = (len(symbols), self.frame.n_carriers, self.frame.n_pilots)
        samples = modulate(self.frame, np.broadcast_to(symbols, shape)[:, :, None])[:, 0]
        return self._known(samples, self.frame.pilot_start)

    def preambles(self, first: int) -> Known:
        first, count = first - self.n_neighbours, self.n_measured + 2 * self.n_neighbours
        return self._known(PREAMBLE.samples(first, count), 0)

    def _known(self, parts: np.ndarray, begin: int) -> Known:
        """``parts`` has a row for each frame, neighbours included, from its sample ``begin`` on."""
        frames = np.zeros((len(parts), self.stride), np.complex64)
        frames[:, begin : begin + parts.shape[1]] = parts
        start, step = self.n_neighbours * self.stride, self.n_frames * self.stride
        around = sliding_window_view(frames.ravel(), step + 2 * start)[::step]
        return Known(around[:, start : start + min(step, self.length)], around, start)


def read_span(window: Window, begin: int, end: int, n_ports: int) -> np.ndarray:
    samples = np.empty((1, n_ports, end - begin), np.complex64)
    window.read(np.array([begin]), samples)
    return samples[0]

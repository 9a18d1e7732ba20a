"""Measures the users' arrivals now and then, in a stream that passes by."""

from collections import deque
from typing import NamedTuple

import numpy as np

from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.waveform.arrival import Arrival, find_arrivals
from mmimo.waveform.excerpts import ExcerptLayout, read_span
from mmimo.waveform.frame_timing import Found, Window

# One measurement takes so many antennas and users, and the next takes others.
MOST_ANTENNAS, MOST_USERS = 4, 64
# While all users are heard in place, measuring takes about 1 / 30 of a receiver's work. Both are
# counted in samples of one antenna; the constants are rough ratios of measured times.
WORK_PER_SAMPLE, FIXED_WORK, WORK_RATIO = 4, 300_000, 30
# Otherwise the pause starts at this many frames, and grows by this factor while nothing changes.
LEAST_PAUSE, PAUSE_GROWTH = 32, 4
# A measurement of at most this many frames is made twice before it warns.
QUICK_FRAMES = 30


class Report(NamedTuple):
    """``frame_index`` is the first frame that was measured."""

    frame_index: int
    arrival: Arrival


class ArrivalMonitor:
    """``note`` all frames that are found, and ``watch`` the window each time before it moves on.

    It reports all arrivals when one has moved by a sample, from 0 at first, and those outside the
    prefix after every measurement.

    Attributes:
        arrivals: of the users that the latest measurements heard.
    """

    def __init__(self, plan: PilotPlan, frame: FrameFormat, n_ports: int) -> None:
        self._plan, self._layout, self._n_ports = plan, ExcerptLayout(plan, frame), n_ports
        self._period = frame.n_samples
        self.arrivals: dict[int, Arrival] = {}
        self._reported: dict[int, float] = {}
        self._n_measured, self._doubted = 0, False
        self.restart()

    def restart(self) -> None:
        """Measures anew from the next frame on, as after a retune."""
        self._pause = self._due = 0
        self._found: Found | None = None
        self._pieces: deque[tuple[int, int]] = deque()
        self._copies: list[np.ndarray] = []

    @property
    def keep_from(self) -> int | None:
        """The first tick that it has yet to copy, while it measures."""
        return self._pieces[0][0] if self._pieces else None

    def note(self, found: Found, plan: PilotPlan) -> None:
        """These frames, whose pilots are in the window, were sent with ``plan``."""
        if plan is not self._plan:
            self._plan, self._layout = plan, ExcerptLayout(plan, self._layout.frame)
            self.restart()
        elif self._pieces and self._start_of(found.first) != found.start:
            self.restart()  # the preamble has moved the frames
        self._found = found

    def watch(self, window: Window) -> list[Report]:
        reports: list[Report] = []
        while self._pieces or self._choose_excerpts():
            begin, end = self._pieces[0]
            if window.lo > begin:  # a gap
                self.restart()
            if not self._pieces or window.hi <= begin:
                break
            stop = min(end, window.hi)
            self._copies.append(read_span(window, begin, stop, self._n_ports)[self._antennas])
            self._pieces[0] = stop, end
            if stop == end:
                self._pieces.popleft()
                reports += [] if self._pieces else self._measure()
        return reports

    def _start_of(self, index: int) -> int:
        assert self._found is not None
        return self._found.start + (index - self._found.first) * self._period

    def _choose_excerpts(self) -> bool:
        """If a measurement is due, from the samples that follow that frame's pilots."""
        found, layout = self._found, self._layout
        if found is None or self._due >= found.first + found.n_frames:
            return False
        lead = -(-(layout.early + layout.frame.uplink_start) // self._period)
        self._first = max(self._due, found.first) + lead
        self._pieces.extend(layout.pieces(self._start_of(self._first)))
        self._antennas = in_turn(np.arange(self._n_ports), MOST_ANTENNAS, self._n_measured)
        return True

    def _measure(self) -> list[Report]:
        layout, plan, first = self._layout, self._plan, self._first
        samples = np.hstack(self._copies)
        end = first + layout.n_measured + -(-layout.late // self._period)
        turn = self._n_measured // 2  # the same users twice, to confirm a doubt
        users = in_turn(np.flatnonzero(plan.active), MOST_USERS, turn).tolist()
        self._copies, self._n_measured = [], self._n_measured + 1
        found = find_arrivals(plan, layout, first, samples, users) if users else []
        before = {user: self.arrivals.pop(user) for user in users if user in self.arrivals}
        self.arrivals |= {arrival.user: arrival for arrival in found}
        outside = [arrival for arrival in found if arrival.outside]
        new = [a for a in outside if not _confirms(a, before.get(a.user), layout.frame)]

        longest = self._longest_pause(len(users), len(samples))
        growing = min(max(self._pause * PAUSE_GROWTH, LEAST_PAUSE), longest)
        self._pause = growing if outside or len(found) < len(users) else longest
        self._due = end + self._pause
        if new and not self._doubted and end - first <= QUICK_FRAMES:
            self._doubted, self._pause, self._due = True, 0, end
            return []
        if self._doubted:
            found = [arrival for arrival in found if arrival not in new]
        self._doubted = False
        if any(abs(a.delay - self._reported.get(a.user, 0)) >= 1 for a in found):
            self._reported |= {arrival.user: arrival.delay for arrival in found}
            return [Report(first, arrival) for arrival in found]
        return [Report(first, arrival) for arrival in found if arrival.outside]

    def _longest_pause(self, n_users: int, n_antennas: int) -> int:
        samples = n_antennas * self._layout.n_excerpts * self._layout.length
        work = WORK_PER_SAMPLE * n_users * samples + FIXED_WORK
        return max(WORK_RATIO * work // (self._n_ports * self._period), LEAST_PAUSE)


def _confirms(arrival: Arrival, before: Arrival | None, frame: FrameFormat) -> bool:
    """In fading, another path may have become the strongest."""
    return bool(before and before.outside and abs(arrival.delay - before.delay) <= frame.cp_len / 2)


def in_turn(items: np.ndarray, most: int, turn: int) -> np.ndarray:
    """At most ``most`` of the items, evenly spread, and others in each turn."""
    step = max(-(-len(items) // most), 1)
    return items[turn % step :: step]

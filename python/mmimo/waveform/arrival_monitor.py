"""Measures the users' arrivals now and then, in a stream that passes by."""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from mmimo.core.threads import in_background
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.waveform.arrival import Arrival, find_arrivals
from mmimo.waveform.excerpts import ExcerptLayout, read_span
from mmimo.waveform.frame_timing import Found, Window

# One measurement takes so many antennas and users, and the next takes others.
MOST_ANTENNAS, MOST_USERS = 4, 64
# Work is counted in what a receiver spends on one sample of one antenna. These are rough ratios of
# measured times: a search's work for each sample and user, its least, and a frame's least.
WORK_PER_SAMPLE, SEARCH_WORK, FRAME_WORK = 16, 1_000_000, 10_000
# While all users are heard in place, the receiver does this much more work than the searches.
WORK_RATIO = 60
# Otherwise the pause starts at this many frames, grows by this factor, and stays this much shorter.
LEAST_PAUSE, PAUSE_GROWTH, UNSETTLED_RATIO = 32, 4, 4
# A measurement of at most this many frames is made twice before it warns.
QUICK_FRAMES = 30
# A search of more work, some 10 ms, runs beside the stream. It is waited for after so many frames.
LONG_SEARCH, LAG_FRAMES = 4_000_000, 16
# So does any search while no warning is expected. It gets as many frames as are the same work, up
# to this many, so that a stream that keeps a radio's pace never waits for it.
LONGEST_LAG = 256


class Report(NamedTuple):
    """``frame_index`` is the first frame that was measured."""

    frame_index: int
    arrival: Arrival


class _Search(NamedTuple):
    """Of the frames from ``first`` up to ``end``. Its result is taken at frame ``taken_at``."""

    first: int
    end: int
    taken_at: int
    users: list[int]
    work: int
    result: Callable[[], list[Arrival]]
    is_ready: Callable[[], bool] = lambda: True


class ArrivalMonitor:
    """``note`` all frames that are found, and ``watch`` the window each time before it moves on.

    It reports all arrivals when one has moved by a sample, from 0 at first, and those outside the
    prefix after every measurement.

    Attributes:
        arrivals: of the users that the latest measurements heard.
        live: set it, and every search runs in the background and is not waited for.
    """

    def __init__(self, plan: PilotPlan, frame: FrameFormat, n_ports: int) -> None:
        self._plan, self._layout, self._n_ports = plan, ExcerptLayout(plan, frame), n_ports
        self._period = frame.n_samples
        self._frame_work = n_ports * frame.n_samples + FRAME_WORK
        self.arrivals: dict[int, Arrival] = {}
        self._reported: dict[int, float] = {}
        self._n_measured, self._doubted, self.live = 0, False, False
        self.restart()

    def restart(self) -> None:
        """Measures anew from the next frame on, as after a retune."""
        self._pause = self._due = 0
        self._routine = False  # whether the last measurement heard users, and all in place
        self._found: Found | None = None
        self._pieces: deque[tuple[int, int]] = deque()
        self._copies: list[np.ndarray] = []
        self._search: _Search | None = None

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
        while self._found is not None:
            if self._search is not None:
                due = self._search.taken_at < self._found.first + self._found.n_frames
                if not (due and self._search.is_ready()):
                    break
                reports += self._conclude(self._search)
            elif not (self._pieces or self._choose_excerpts()) or not self._copy(window):
                break
        return reports

    def finish(self) -> list[Report]:
        """At the stream's end, what a routine search that is still under way finds."""
        if self._search is None or self.live or not self._routine:
            return []
        return self._conclude(self._search)

    def _copy(self, window: Window) -> bool:
        """Takes what has come of the next piece. False if there is nothing to take."""
        begin, end = self._pieces[0]
        if window.lo > begin:  # a gap
            self.restart()
        if not self._pieces or window.hi <= begin:
            return False
        stop = min(end, window.hi)
        self._copies.append(read_span(window, begin, stop, self._n_ports)[self._antennas])
        self._pieces[0] = stop, end
        if stop == end:
            self._pieces.popleft()
            self._search = None if self._pieces else self._start_search()
        return True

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

    def _start_search(self) -> _Search:
        layout, plan, first = self._layout, self._plan, self._first
        samples, self._copies = np.hstack(self._copies), []
        end = first + layout.n_measured + -(-layout.late // self._period)
        turn = self._n_measured // 2  # the same users twice, to confirm a doubt
        users = in_turn(np.flatnonzero(plan.active), MOST_USERS, turn).tolist()
        self._n_measured += 1
        size = len(samples) * layout.n_excerpts * layout.length
        work = WORK_PER_SAMPLE * len(users) * size + SEARCH_WORK
        find = partial(find_arrivals, plan, layout, first, samples, users)
        if users and self.live:
            future = in_background(find)
            return _Search(first, end, end, users, work, future.result, future.done)
        if users and self._routine:
            lag = min(max(work // self._frame_work, LAG_FRAMES), LONGEST_LAG)
            return _Search(first, end, end + lag, users, work, in_background(find).result)
        if users and work > LONG_SEARCH and end - first <= QUICK_FRAMES:
            return _Search(first, end, end + LAG_FRAMES, users, work, in_background(find).result)
        return _Search(first, end, 0, users, work, find)

    def _conclude(self, search: _Search) -> list[Report]:
        layout, users, first = self._layout, search.users, search.first
        found, self._search = search.result() if users else [], None
        resume = max(search.end, search.taken_at)
        before = {user: self.arrivals.pop(user) for user in users if user in self.arrivals}
        self.arrivals |= {arrival.user: arrival for arrival in found}
        new = [a for a in found if a.outside and not _confirms(a, before.get(a.user), layout.frame)]

        self._pause = self._next_pause(search, found)
        self._due = max(search.end + self._pause, resume) if self._routine else resume + self._pause
        self._routine = bool(found) and not any(arrival.outside for arrival in found)
        if new and not self._doubted and search.end - first <= QUICK_FRAMES:
            self._doubted, self._pause, self._due = True, 0, resume
            return []
        if self._doubted:
            found = [arrival for arrival in found if arrival not in new]
        self._doubted = False
        if any(abs(a.delay - self._reported.get(a.user, 0)) >= 1 for a in found):
            self._reported |= {arrival.user: arrival.delay for arrival in found}
            return [Report(first, arrival) for arrival in found]
        return [Report(first, arrival) for arrival in found if arrival.outside]

    def _next_pause(self, search: _Search, found: list[Arrival]) -> int:
        longest = WORK_RATIO * search.work // self._frame_work
        if len(found) == len(search.users) and not any(arrival.outside for arrival in found):
            return max(longest, LEAST_PAUSE)
        # With OFDM, hearing nobody means that there is nothing to receive, and time to search.
        if not found and self._layout.frame.fft_size is not None:
            return LEAST_PAUSE
        return max(min(self._pause * PAUSE_GROWTH, longest // UNSETTLED_RATIO), LEAST_PAUSE)


def _confirms(arrival: Arrival, before: Arrival | None, frame: FrameFormat) -> bool:
    """In fading, another path may have become the strongest."""
    return bool(before and before.outside and abs(arrival.delay - before.delay) <= frame.cp_len / 2)


def in_turn(items: np.ndarray, most: int, turn: int) -> np.ndarray:
    """At most ``most`` of the items, evenly spread, and others in each turn."""
    step = max(-(-len(items) // most), 1)
    return items[turn % step :: step]

"""When arrivals are searched for, and in which thread."""

import threading

import numpy as np
import pytest

import mmimo
from arriving import Arriving
from mmimo.waveform import arrival_monitor
from mmimo.waveform.frame_timing import Found

FRAME, M = mmimo.FrameFormat(3, 4, guard=1, fft_size=64, cp_len=16), 2
PLAN = mmimo.design_pilots([1, 0.8, 0.5], 3, 1e-3, method="constant_modulus", hopping=True)


class Stream:
    """A user is on time until the first search, and then late."""

    def __init__(self):
        self.lo = self.hi = self.n_frames = 0
        self.searches, self.monitor = [], arrival_monitor.ArrivalMonitor(PLAN, FRAME, M)
        self._airs = [Arriving(PLAN, FRAME, M, [0, d, 0], 4 * PLAN.period).air for d in (0, 57)]

    def read(self, starts, out):
        air = self._airs[bool(self.searches)]
        out[0] = air.take(starts[0] + np.arange(out.shape[2]), axis=1, mode="wrap")

    def step(self):
        self.monitor.note(Found(self.n_frames, self.hi, 1), PLAN)
        self.n_frames, self.hi = self.n_frames + 1, self.hi + FRAME.n_samples
        return self.monitor.watch(self)


@pytest.fixture
def stream(monkeypatch):
    made, find = Stream(), arrival_monitor.find_arrivals

    def noted(*arguments):
        made.searches.append(threading.current_thread())
        return find(*arguments)

    monkeypatch.setattr(arrival_monitor, "find_arrivals", noted)
    return made


def test_a_routine_search_runs_beside_the_stream_and_still_warns(stream):
    while not (reports := stream.step()):
        assert stream.n_frames < 50_000
    assert [arrival.user for _, arrival in reports if arrival.outside] == [1]
    assert stream.searches[1] is not threading.current_thread()


def test_a_search_that_is_under_way_at_the_end_is_reported(stream, monkeypatch):
    monkeypatch.setattr(arrival_monitor, "QUICK_FRAMES", 0)  # one measurement is then enough
    measured = False
    while not (measured and stream.monitor.keep_from is None):
        assert not stream.step() and stream.n_frames < 50_000
        measured |= bool(stream.searches) and stream.monitor.keep_from is not None
    assert [arrival.user for _, arrival in stream.monitor.finish() if arrival.outside] == [1]

"""Symbol streams that pause, end within a frame, or have the wrong power."""

import numpy as np
import pmt
import pytest

import mmimo
from flows import Messages, Sink, post, run, source
from gnuradio import blocks, gr, pdu
from helpers import qpsk
from mmimo.blocks.base import stream_end
from mmimo.blocks.transmit import symbol_feed
from transmitters import Sent

PLAN = mmimo.design_pilots([1, 0.5], 2, 1e-3, powers=2)
FRAME = mmimo.FrameFormat(2, 48, 32, guard=4, n_training=8)
DATA = qpsk(np.random.default_rng(0), 12_000)


def pausing_source(symbols):
    """It gives ``symbols`` and then nothing, but does not end."""
    block = pdu.pdu_to_tagged_stream(gr.types.complex_t, "packet_len")
    post(block, "pdus", pmt.cons(pmt.PMT_NIL, pmt.init_c32vector(len(symbols), symbols.tolist())))
    return block


class Downlink:
    """Two antennas, each of which reaches one user."""

    def __init__(self, feeders, frame=FRAME, n_frames=None, **options):
        self.top, self._frame = gr.top_block(), frame
        self.block = mmimo.downlink_precoder(PLAN, frame, 2, "zf", total_power=2, **options)
        for user, feeder in enumerate(feeders):
            self.top.connect(feeder, (self.block, user))
        h = blocks.vector_source_c([1, 0, 0, 1] * (n_frames or 1), n_frames is None, 4)
        self.top.connect(h, (self.block, 2))
        self._sinks = [Sink(self.top, (self.block, antenna)) for antenna in range(2)]
        self.status = Messages(self.top, self.block)

    @property
    def n_frames_sent(self):
        return min(len(sink.block.data()) for sink in self._sinks) // self._frame.n_samples

    def data(self, user):
        frames = self._sinks[user].data.reshape(-1, self._frame.n_samples)
        return frames[:, self._frame.downlink_start + 8 : self._frame.downlink_end].ravel()


def test_a_clocked_injector_sends_its_tail_and_keeps_its_pilots_going():
    top, now = gr.top_block(), [0.0]
    options = {"burst": True, "sample_rate": 1e4, "clock": lambda: now[0], "n_frames": 100}
    block = mmimo.pilot_injector(PLAN, FRAME, 0, **options)
    top.connect(pausing_source(DATA[:60]), block)
    sink, status = Sink(top, block), Messages(top, block)

    def let_time_pass_once_bursts_are_ready():
        if len(sink.data) >= 50 * max(int(now[0] * 1e4 / 90), 1):
            now[0] += 0.09
        return len(sink.data) == 5000

    run(top, poll=let_time_pass_once_bursts_are_ready)
    bursts = sink.data.reshape(100, 50)
    assert np.allclose(bursts[:, :2], PLAN.pilots[:, 0].conj())
    data = bursts[:, 2:].ravel()
    assert np.allclose(data[data != 0], DATA[:60]) and status.all() == []


def test_told_to_an_injector_outlasts_its_data():
    block = mmimo.pilot_injector(PLAN, FRAME, 1, n_frames=9, through_pauses=True)
    frames = Sent(block, DATA[:100]).samples.reshape(9, -1)
    assert np.allclose(frames[:, 2:50].ravel(), np.r_[DATA[:100], np.zeros(332)])


def test_without_a_clock_both_blocks_wait_and_name_the_user(monkeypatch):
    monkeypatch.setattr(symbol_feed, "WARN_AFTER_SECONDS", 0.3)
    link = Downlink([blocks.vector_source_c(DATA.tolist(), True), pausing_source(DATA[:60])])
    injector = mmimo.pilot_injector(PLAN, FRAME, 0)
    link.top.connect(pausing_source(DATA[:60]), injector)
    sink, status = Sink(link.top, injector), Messages(link.top, injector)

    def named(messages):
        return [event["user"] for event in messages.events("waiting_for_data")]

    def both_wait():
        progressed = len(sink.data) and link.n_frames_sent == 2
        return bool(progressed and named(status) and 1 in named(link.status))

    run(link.top, poll=both_wait)
    assert set(named(status)) == {0} and len(sink.data) == FRAME.n_samples


def test_one_users_pause_does_not_stop_the_precoder():
    link = Downlink([pausing_source(DATA[:60]), source(DATA)], n_frames=2000, through_pauses=True)
    run(link.top, poll=lambda: link.n_frames_sent == 2000)
    for user, wanted in enumerate([DATA[:60], DATA]):
        data = link.data(user)
        assert len(data) == 2000 * 24
        assert np.allclose(data[abs(data) > 0.1], wanted, atol=1e-4)


@pytest.mark.parametrize("n_downlink", [32, 9008])
def test_the_precoder_sends_streams_of_unequal_lengths_to_their_ends(n_downlink):
    frame, length = mmimo.FrameFormat(2, 1, n_downlink, n_training=8), n_downlink - 8
    link = Downlink([source(DATA[:50]), source(DATA[:11_999], chunk=700)], frame)
    run(link.top)
    for user, count in enumerate([50, 11_999]):
        wanted = np.r_[DATA[:count], np.zeros(-(-11_999 // length) * length - count)]
        np.testing.assert_allclose(link.data(user), wanted, atol=1e-4)


def test_where_the_end_of_a_stream_is_hidden_the_dropped_tail_is_reported(monkeypatch):
    assert stream_end.find_end_flag() is not None
    monkeypatch.setattr(stream_end, "find_end_flag", lambda: None)
    sent = Sent(mmimo.pilot_injector(PLAN, FRAME, 1), DATA[:100])
    assert len(sent.samples) == 2 * FRAME.n_samples
    assert [event["count"] for event in sent.status.events("unsent_symbols")] == [4]


@pytest.mark.parametrize("amplitude, expected", [(2, [6.0]), (0.1, [-20.0]), (1.2, []), (0, [])])
def test_data_far_from_unit_power_is_reported_once(amplitude, expected):
    data = amplitude * DATA * (np.arange(len(DATA)) % 4 > 0)
    sent = Sent(mmimo.pilot_injector(PLAN, FRAME, 1), data)
    assert [event["power_db"] for event in sent.status.events("data_power")] == expected

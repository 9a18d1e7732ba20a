"""One wire gives what separate ports give, and stock blocks split and join it."""

import numpy as np
import pmt
import pytest

import mmimo
from flows import Sink, feed, run, source, tag, time_tags
from gnuradio import blocks, gr
from helpers import gaussian

PLAN = mmimo.design_pilots([1, 0.5, 0.3], 3, 0.01)
FLAT = mmimo.FrameFormat(3, 20, 12, 2)
OFDM = mmimo.FrameFormat(3, 2, 4, 1, fft_size=64, cp_len=8)
M, K = 11, 3


def join(top, sender, receiver, count, one_wire):
    for port in range(1 if one_wire else count):
        top.connect((sender, port), (receiver, port))


def streams_of(top, block, count, one_wire):
    """A sink for each stream, behind a stock splitter where they share a wire."""
    if one_wire:
        splitter = blocks.vector_to_streams(8, count)
        top.connect(block, splitter)
        block = splitter
    return [Sink(top, (block, port)) for port in range(count)]


def whole_link(frame, one_wire):
    antennas, users = one_wire in (True, "antennas"), one_wire in (True, "users")
    top, ports = gr.top_block(), {"one_wire": one_wire}
    sent = mmimo.simulated_users(PLAN, frame, n_frames=60, **ports)
    air = mmimo.array_channel(PLAN, frame, M, sample_rate=1e6, **ports)
    air.drop_frames(7, 20)
    station = mmimo.uplink_receiver(PLAN, frame, M, timing="clock", **ports)
    precoder = mmimo.downlink_precoder(PLAN, frame, M, **ports)
    back = mmimo.downlink_channel(PLAN, frame, M, **ports)
    probe = mmimo.symbol_probe(frame, K, **ports)
    n_antennas, n_users = 1 if antennas else M, 1 if users else K
    join(top, sent, air, K, users)
    join(top, air, station, M, antennas)
    join(top, station, probe, K, users)
    join(top, mmimo.symbol_source(frame, K, "downlink", **ports), precoder, K, users)
    top.connect((station, n_users + 1), (precoder, n_users))
    if antennas:  # through a stock block, whose buffer holds less than a frame
        top.connect(precoder, blocks.copy(8 * M), back)
    else:
        join(top, precoder, back, M, False)
    top.connect((air, n_antennas), (back, n_antennas))
    sinks = streams_of(top, station, K, users) + streams_of(top, back, K, users)
    run(top)
    assert (probe.frames, station.count("lost_frames")) == (53, 7)
    assert probe.bit_error_rate < 0.01
    return [sink.data for sink in sinks], [sink.tags("frame_index") for sink in sinks]


@pytest.mark.parametrize(
    ("frame", "one_wire"), [(FLAT, True), (FLAT, "antennas"), (FLAT, "users"), (OFDM, True)]
)
def test_the_link_gives_the_same_on_one_wire(frame, one_wire):
    (expected, expected_tags), (found, tags) = whole_link(frame, False), whole_link(frame, one_wire)
    assert tags == expected_tags
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-5)


def test_a_frame_need_not_fit_a_stock_blocks_buffer():
    frame, n = mmimo.FrameFormat(3, 300, 400), 64
    rng, top = np.random.default_rng(0), gr.top_block()
    sent, h = gaussian(rng, 5 * frame.n_samples, n), gaussian(rng, 5, n, K)
    air = mmimo.downlink_channel(PLAN, frame, n, noise_var=1e-20, one_wire=True)
    top.connect(source(sent), air)
    top.connect(source(h), (air, 1))
    sink = Sink(top, air, (K,))
    run(top)
    expected = sent.reshape(5, -1, n) @ h
    part = np.s_[:, frame.downlink_start : frame.downlink_end]
    np.testing.assert_allclose(sink.data.reshape(5, -1, K)[part], expected[part], atol=1e-4)


def gathered(streams, tags, joiner):
    top = gr.top_block()
    gatherer = mmimo.frame_gatherer(FLAT, len(streams), "clock", one_wire=joiner is not None)
    feed(top, joiner or gatherer, streams, tags, [500 + 100 * m for m in range(len(streams))])
    if joiner:
        top.connect(joiner, gatherer)
    sink = Sink(top, gatherer, (len(streams), 3))
    run(top)
    return sink.indices.tolist(), sink.data.tolist()


STREAMS = gaussian(np.random.default_rng(1), 3, 4000)
SAME_GAP = [time_tags(0, 10_000) + time_tags(1500, 12_345)] * 3
OWN_STARTS = [time_tags(0, 10_000 + 70 * m) for m in range(3)]
OWN_GAP = [time_tags(0, 10_000)] * 2 + [time_tags(0, 10_000) + time_tags(1500, 11_800)]


def test_streams_to_vector_keeps_times_and_gaps():
    expected = gathered(STREAMS, SAME_GAP, None)
    assert np.diff(expected[0]).max() > 10
    assert gathered(STREAMS, SAME_GAP, blocks.streams_to_vector(8, 3)) == expected


@pytest.mark.parametrize("tags", [OWN_STARTS, OWN_GAP])
def test_streams_that_are_not_in_step_need_the_joiner(tags):
    assert gathered(STREAMS, tags, mmimo.antenna_joiner(3)) == gathered(STREAMS, tags, None)
    with pytest.raises(mmimo.BlockError, match=r"not in step.*Antenna Joiner"):
        gathered(STREAMS, tags, blocks.streams_to_vector(8, 3))


def test_a_recording_keeps_each_ports_fraction_and_frequency(tmp_path):
    def stamps(m):
        time = pmt.make_tuple(pmt.from_uint64(5), pmt.from_double((100 + 0.125 * m) / 1e6))
        return [tag(0, "rx_time", time), *time_tags(0, 0, frequency=1e9 + m)[1:]]

    top, joiner = gr.top_block(), mmimo.antenna_joiner(3)
    feed(top, joiner, STREAMS, [stamps(m) for m in range(3)])
    top.connect(joiner, mmimo.sigmf_sink(tmp_path / "a", 3, one_wire=True))
    run(top)
    top = gr.top_block()
    player = mmimo.sigmf_source(tmp_path / "a", one_wire=True)
    top.connect(player, mmimo.sigmf_sink(tmp_path / "b", 3, one_wire=True))
    run(top)
    copy = mmimo.open_recording(tmp_path / "b")
    (segment,) = copy.segments
    assert np.array_equal(copy.read(0, copy.n_samples), STREAMS)
    assert list(copy.fractions(segment)) == [0, 0.125, 0.25]
    assert list(copy.frequencies(segment)) == [1e9, 1e9 + 1, 1e9 + 2]


def test_the_option_is_checked():
    with pytest.raises(ValueError, match="one_wire is 'array'"):
        mmimo.frame_gatherer(FLAT, 2, one_wire="array")

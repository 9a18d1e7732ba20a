import time

import numpy as np
import pmt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mmimo
from flows import Messages, Sink, feed, run, source, tag, time_tags
from gnuradio import blocks, gr
from helpers import gaussian, qpsk
from mmimo.waveform.marker import PREAMBLE

UNIX_TICK = 1_800_000_000 * 1_000_000


class Gathered:
    def __init__(self, frame, streams, timing="start", tags=None, chunks=None, **options):
        top, m = gr.top_block(), len(streams)
        self.block = mmimo.frame_gatherer(frame, m, timing, **options)
        feed(top, self.block, streams, tags, chunks)
        self.y = Sink(top, (self.block, 0), frame.shape(m, frame.n_pilots))
        if frame.n_uplink:
            self.data = Sink(top, (self.block, 1), frame.shape(m, frame.n_uplink))
        if frame.guard or frame.fft_size:
            self.noise = Sink(top, (self.block, 2 if frame.n_uplink else 1), real=True)
        self.status = Messages(top, self.block)
        run(top)


def cut(air, starts, begin, end):
    pieces = [air[:, start + begin : start + end] for start in starts]
    return np.array(pieces).reshape(len(pieces), len(air), end - begin)


@pytest.mark.parametrize(
    ("n_antennas", "n_pilots", "n_uplink"), [(256, 3, 2), (3, 5, 20_000), (1, 1, 1)]
)
@pytest.mark.parametrize("raw_buffers", ["1", "0"])
def test_frames_are_cut_out_and_a_partial_last_one_is_left(
    n_antennas, n_pilots, n_uplink, raw_buffers, monkeypatch
):
    monkeypatch.setenv("MMIMO_RAW_BUFFERS", raw_buffers)
    frame = mmimo.FrameFormat(n_pilots, n_uplink)
    air = gaussian(np.random.default_rng(0), n_antennas, 4 * frame.n_samples + n_pilots - 1)
    got = Gathered(frame, air)
    starts = frame.n_samples * np.arange(4)
    assert got.block._raw_buffers == (raw_buffers == "1")
    assert np.array_equal(got.y.data, cut(air, starts, 0, n_pilots))
    assert np.array_equal(got.data.data, cut(air, starts, n_pilots, frame.n_samples))
    assert got.y.tags("frame_index") == got.data.tags("frame_index") == [(0, 0)]


def test_pilots_leave_before_their_frame_ends():
    got = Gathered(mmimo.FrameFormat(4, 100), gaussian(np.random.default_rng(0), 2, 104 + 4))
    assert (len(got.y.data), len(got.data.data)) == (2, 1)


@settings(max_examples=25)
@given(st.integers(0, 2**32 - 1))
def test_clock_timing_keeps_exactly_the_undamaged_frames(seed):
    rng = np.random.default_rng(seed)
    frame = mmimo.FrameFormat(*rng.integers(1, 12, 3).tolist())
    n, n_antennas = frame.n_samples, 3
    air = gaussian(rng, n_antennas, 60 * n)
    present = np.ones(air.shape, bool)
    for row in present:
        row[: rng.integers(0, 3 * n)] = False
        for begin in rng.integers(0, 55 * n, rng.integers(0, 4)):
            row[begin : begin + rng.integers(1, 3 * n)] = False
    base = UNIX_TICK // n
    tags = []
    for row in present:
        ticks = np.flatnonzero(row)
        marked = {0, *(np.flatnonzero(np.diff(ticks) > 1) + 1), *rng.integers(0, len(ticks), 3)}
        tags.append([t for i in sorted(marked) for t in time_tags(i, base * n + int(ticks[i]))])
    streams = [row[kept] for row, kept in zip(air, present, strict=True)]
    got = Gathered(frame, streams, "clock", tags, rng.integers(1, 200, n_antennas).tolist())

    whole = present.all(axis=0).reshape(60, n)
    with_pilots = np.flatnonzero(whole[:, : frame.uplink_start].all(axis=1))
    with_data = np.flatnonzero(whole[:, : frame.uplink_end].all(axis=1))
    assert np.array_equal(got.y.indices - base, with_pilots)
    assert np.array_equal(got.data.indices - base, with_data)
    assert np.array_equal(got.y.data, cut(air, with_pilots * n, 0, frame.uplink_start))
    expected = cut(air, with_data * n, frame.uplink_start, frame.uplink_end)
    assert np.array_equal(got.data.data, expected)
    lost = with_pilots[-1] - with_pilots[0] + 1 - len(with_data)
    assert got.block.counts["lost_frames"] == lost
    assert sum(message["count"] for message in got.status.events("lost_frames")) == lost


def test_radios_may_start_further_apart_than_a_buffer_holds():
    frame, late = mmimo.FrameFormat(10), 200_003
    air = gaussian(np.random.default_rng(1), 2, late + 107)
    got = Gathered(frame, [air[0], air[1, late:]], "clock", [time_tags(0, 0), time_tags(0, late)])
    assert got.y.indices.tolist() == list(range(20_001, 20_011))
    assert np.array_equal(got.y.data, cut(air, got.y.indices * 10, 0, 10))


def test_a_retune_is_passed_on_and_loses_nothing():
    air = gaussian(np.random.default_rng(2), 2, 200)
    tags = [time_tags(0, 0), time_tags(0, 0) + time_tags(47, 47, frequency=2.4e9)]
    got = Gathered(mmimo.FrameFormat(4, 6), air, "clock", tags)
    assert got.y.indices.tolist() == list(range(20))
    assert [offset for offset, _ in got.y.tags("retune")] == [5]


def test_frame_indices_follow_a_clock_that_is_set_back():
    air = gaussian(np.random.default_rng(2), 2, 200)
    tags = [time_tags(0, 5000) + time_tags(100, 30)] * 2
    got = Gathered(mmimo.FrameFormat(10), air, "clock", tags)
    assert got.y.indices.tolist() == [*range(500, 510), *range(3, 13)]
    assert got.status.events("time_reversed")
    assert [offset for offset, _ in got.y.tags("retune")] == [10]


def test_bad_ports_and_frames_are_named_and_still_delivered():
    air = 0.1 * gaussian(np.random.default_rng(3), 4, 200)
    air[2] = 0
    air[1, 31] = air[1, 38] = 1j
    air[3, 77] = np.nan
    got = Gathered(mmimo.FrameFormat(4, 6), air, full_scale=1.0)
    assert len(got.data.data) == 20

    def places(event):
        return [(m["port"], m["frame_index"], m.get("count")) for m in got.status.events(event)]

    assert places("silent") == [(2, 0, None)]
    assert places("clipped") == [(1, 3, 1)]
    assert places("non_finite") == [(3, 7, 1)]


def test_missing_time_tags_are_named():
    air = gaussian(np.random.default_rng(4), 2, 200)
    got = Gathered(mmimo.FrameFormat(10), air, "clock", [time_tags(0, 0), []])
    assert len(got.y.data) == 0
    assert [message["port"] for message in got.status.events("missing_time")] == [1]


def test_endless_streams_without_time_tags_end_the_run():
    top, gatherer = gr.top_block(), mmimo.frame_gatherer(mmimo.FrameFormat(8), 1, "clock")
    top.connect(blocks.null_source(8), gatherer, blocks.null_sink(64))
    with pytest.raises(mmimo.BlockError, match="port 0 has no rx_time"):
        run(top)


def test_a_malformed_time_tag_ends_the_run():
    tags = [[*time_tags(0, 0), tag(5, "rx_time", pmt.from_double(1.5))]]
    with pytest.raises(mmimo.BlockError, match=r"rx_time tag of 1\.5"):
        Gathered(mmimo.FrameFormat(4), np.ones((1, 40), "c8"), "clock", tags)


def test_a_stalled_port_is_named():
    class Stalled(gr.sync_block):
        def work(self, input_items, output_items):
            time.sleep(0.01)
            return 0

    top, gatherer = gr.top_block(), mmimo.frame_gatherer(mmimo.FrameFormat(8), 2, "clock")
    stalled = Stalled("stalled", None, [np.complex64])
    top.connect(source(np.ones(100, "c8"), time_tags(0, 0)), gatherer, blocks.null_sink(128))
    top.connect(stalled, (gatherer, 1))
    status = Messages(top, gatherer)
    run(top, poll=lambda: bool(status.events("stalled")))
    assert [message["port"] for message in status.events("stalled")] == [1]


@pytest.mark.parametrize(
    "frame", [mmimo.FrameFormat(4, guard=8), mmimo.FrameFormat(2, fft_size=32, cp_len=4)]
)
def test_noise_is_measured_where_nobody_sends(frame):
    plan = mmimo.design_pilots([1.0], frame.n_pilots, 0.01, powers=100.0, method="reuse")
    top, sent = gr.top_block(), mmimo.pilot_injector(plan, frame, 0, n_frames=100)
    samples = Sink(top, sent)
    run(top)
    air = samples.data + 0.1 * gaussian(np.random.default_rng(5), 8, len(samples.data))
    assert Gathered(frame, air).noise.data.mean() == pytest.approx(0.01, rel=0.06)


def preamble_air(rng, frame, n_antennas, first, count, noise_var):
    """One user at unit power, with a new Rayleigh channel in every frame."""
    sent = qpsk(rng, count, frame.n_samples)
    sent[:, : frame.pilot_start] = PREAMBLE.samples(first, count)
    air = (gaussian(rng, n_antennas, count, 1) * sent).reshape(n_antennas, -1)
    return air + noise_var**0.5 * gaussian(rng, *air.shape)


def test_preambles_are_found_at_0_db_with_16_antennas():
    rng, frame = np.random.default_rng(6), mmimo.FrameFormat(8, 40, preamble=True)
    air = preamble_air(rng, frame, 16, 10**13, 500, 1.0)
    got = Gathered(frame, np.c_[gaussian(rng, 16, 1234), air], "preamble")
    assert len(got.y.data) >= 495
    starts = (got.y.indices - 10**13) * frame.n_samples
    assert np.array_equal(got.y.data, cut(air, starts, frame.pilot_start, frame.uplink_start))


def test_no_preamble_is_found_in_a_million_samples_of_noise():
    top, frame = gr.top_block(), mmimo.FrameFormat(8, 40, preamble=True)
    gatherer = mmimo.frame_gatherer(frame, 16, "preamble")
    rng = np.random.default_rng(7)
    for port in range(16):
        top.connect(source(gaussian(rng, 1_000_000)), (gatherer, port))
    y = Sink(top, gatherer, (16, 8))
    run(top)
    assert gatherer.nitems_read(0) > 999_000
    assert len(y.data) == 0


@pytest.mark.parametrize("dropped", [-1, 1, 100, 304, 3 * 304 + 17, 40 * 304])
def test_the_preamble_is_found_again_after_samples_vanish(dropped):
    rng, frame = np.random.default_rng(8), mmimo.FrameFormat(8, 40, preamble=True)
    air = preamble_air(rng, frame, 4, 0, 80, 0.01)
    place = 10 * 304 - 5
    got = Gathered(frame, np.c_[air[:, :place], air[:, place + dropped :]], "preamble")
    indices = got.y.indices
    assert len(indices) >= 80 - dropped // 304 - 2
    assert np.array_equal(got.y.data, cut(air, indices * 304, 256, 264))
    assert got.block.counts["lost_frames"] == 80 - len(indices)


def test_lock_is_held_through_a_fade_and_given_up_after_a_long_one():
    rng, frame = np.random.default_rng(9), mmimo.FrameFormat(8, 40, preamble=True)
    air = preamble_air(rng, frame, 4, 0, 80, 0.01)
    for begin, end in ((10, 13), (30, 60)):
        air[:, begin * 304 : end * 304] = 0.1 * gaussian(rng, 4, (end - begin) * 304)
    got = Gathered(frame, air, "preamble", chunks=[37, 500, 91, 1000])
    assert got.y.indices.tolist() == [*range(10), *range(13, 30), *range(60, 80)]
    assert (got.block.counts["locked"], got.block.counts["lock_lost"]) == (2, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((0,), "n_antennas is 0"), ((10**6,), "4096"), ((4, "gps"), "gps"), ((4, "preamble"), "none")],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        mmimo.frame_gatherer(mmimo.FrameFormat(4), *arguments)


@pytest.mark.parametrize("first_rate", [1_000_000, 2_000_000])
def test_ports_must_start_at_one_rate_but_may_see_a_change_apart(first_rate):
    top, frame = gr.top_block(), mmimo.FrameFormat(2, 8)
    change = time_tags(400, 2000, 2_000_000)
    tags = [time_tags(0, 0) + change, time_tags(0, 0, first_rate) + change]
    gatherer = mmimo.frame_gatherer(frame, 2, "clock")
    late = blocks.throttle(8, 4000)  # the first port's change is read before this one's
    late.set_max_noutput_items(50)
    samples = np.ones(800, "c8")
    top.connect(source(samples, tags[0]), (gatherer, 0))
    top.connect(source(samples, tags[1]), late, (gatherer, 1))
    sink = Sink(top, gatherer, (2, 2))
    if first_rate == 1_000_000:
        run(top)
        assert sink.indices.tolist() == [*range(40), *range(200, 240)]
    else:
        with pytest.raises(mmimo.BlockError, match="different sample rates"):
            run(top)


def test_an_echo_in_the_guard_is_not_taken_for_noise():
    air = np.full((2, 3, 22), 0.5 + 0j)
    air[..., :10] = 9  # the uplink's 6 samples, and 4 of echo
    got = Gathered(mmimo.FrameFormat(2, 4, guard=8), air.reshape(2, -1))
    np.testing.assert_allclose(got.noise.data, [0.25] * 3, rtol=1e-5)


def test_a_dc_offset_is_not_taken_for_noise():
    air = 0.5 * gaussian(np.random.default_rng(5), 4, 16 * 200) + 3
    got = Gathered(mmimo.FrameFormat(1, fft_size=16), air)
    assert got.noise.data.mean() == pytest.approx(0.25, rel=0.08)


def test_the_largest_code_of_an_8_bit_converter_counts_as_clipped():
    air = np.full((1, 8), 0.1 + 0j)
    air[0, [1, 5]] = 120 / 128, 127 / 128
    got = Gathered(mmimo.FrameFormat(4), air, full_scale=1.0)
    assert [message["frame_index"] for message in got.status.events("clipped")] == [1]

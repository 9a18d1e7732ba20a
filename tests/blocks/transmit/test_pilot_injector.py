import itertools

import numpy as np
import pmt
import pytest

import mmimo
from air import RATE
from flows import Sink, post, run
from gnuradio import blocks, gr
from helpers import qpsk, relative_error
from mmimo.blocks.streams.plan_follower import plan_message
from mmimo.waveform.marker import BEACON
from transmitters import Sent

PLAN = mmimo.design_pilots([1, 0.5, 0.7, 0.2, 0.9], 4, 0.1, powers=[8, 4, 2, 16, 1], hopping=True)
FRAME = mmimo.FrameFormat(4, 9, 20, 2)
PILOTS_ONLY = mmimo.FrameFormat(4, guard=498)
BURSTS = {"burst": True, "sample_rate": RATE}
DATA = qpsk(np.random.default_rng(0), 600 * 9)


def expected(plan, user, indices):
    """(F, 13)."""
    pilots = [plan.pilots_at(f)[:, user].conj() for f in indices]
    data = DATA[: 9 * len(indices)].reshape(-1, 9) * np.sqrt(plan.powers[user] / 4)
    return np.c_[pilots, data * plan.active[user]]


def radio_message(*codes):
    """As gr-uhd's sink builds it."""
    fields = pmt.dict_add(pmt.make_dict(), pmt.intern("channel"), pmt.from_uint64(0))
    events = pmt.PMT_NIL
    for code in codes:
        events = pmt.list_add(events, pmt.intern(code))
    fields = pmt.dict_add(fields, pmt.intern("event_code"), events)
    return pmt.cons(pmt.intern("uhd_async_msg"), fields)


@pytest.mark.parametrize("chunk", [None, 7])
def test_frames_hold_the_conjugate_pilot_then_data_then_silence(chunk):
    sent = Sent(mmimo.pilot_injector(PLAN, FRAME, 1, first_frame=5), DATA[:-4], chunk=chunk)
    frames, wanted = sent.samples.reshape(600, 37), expected(PLAN, 1, range(5, 605))
    wanted[-1, -4:] = 0  # the tail is padded
    assert relative_error(frames[:, :13], wanted) < 1e-6
    assert not frames[:, 13:].any()
    assert sent.out.tags("frame_index") == [(0, 5)]


@pytest.mark.parametrize("rate", [1e6, 30.72e6, 200e6 / 3])
def test_bursts_are_sample_exact_at_unix_time_after_millions_of_frames(rate):
    first = int(1.8e9 * rate / 37) + 5_000_000
    options = {"burst": True, "sample_rate": rate, "first_frame": first, "timing_advance": 3}
    sent = Sent(mmimo.pilot_injector(PLAN, FRAME, 3, **options), DATA)
    indices = range(first, first + 600)
    assert max(abs(t - (37 * f - 3)) for t, f in zip(sent.ticks(rate), indices, strict=True)) < 1e-6
    assert sent.out.tags("packet_len") == [(13 * f, 13) for f in range(600)]
    assert sent.indices == list(indices)
    assert relative_error(sent.samples.reshape(-1, 13), expected(PLAN, 3, indices)) < 1e-6


def test_a_burst_may_be_longer_than_the_buffers():
    frame = mmimo.FrameFormat(4, 20_000, guard=1)
    block = mmimo.pilot_injector(PLAN, frame, 0, lead=1e-6, **BURSTS)
    sent = Sent(block, np.ones(60_000, "c8"))
    assert [(t, len(b)) for t, b in sent.bursts()] == [(20_006 * f, 20_004) for f in range(3)]


@pytest.mark.parametrize(
    ("options", "tick"),
    [({"start_time": 0.5}, 500_000), ({"start_time": 0.5, "timing_advance": 1}, 500_999)],
)
def test_no_burst_leaves_before_the_start_time(options, tick):
    block = mmimo.pilot_injector(PLAN, PILOTS_ONLY, 0, n_frames=2, **BURSTS, **options)
    assert [at for at, _ in Sent(block).bursts()] == [tick, tick + 1000]


@pytest.mark.parametrize("advance", [5, -5])
def test_timing_advance_shifts_a_continuous_stream(advance):
    plain = Sent(mmimo.pilot_injector(PLAN, FRAME, 0), DATA).samples
    sent = Sent(mmimo.pilot_injector(PLAN, FRAME, 0, timing_advance=advance), DATA)
    assert np.array_equal(sent.samples, np.r_[np.zeros(5), plain][5 + advance :])
    assert sent.out.tags("frame_index") == [(32, 1) if advance > 0 else (5, 0)]


def test_with_a_clock_bursts_are_made_only_a_lead_ahead():
    ticks, ahead = itertools.count(7_000_000, 700), []

    def clock():
        now = next(ticks)
        ahead.append(7_010_000 + 1000 * (block.nitems_written(0) // 4 - 1) - now)
        return now / RATE

    block = mmimo.pilot_injector(
        PLAN, PILOTS_ONLY, 0, n_frames=50, clock=clock, lead=0.01, **BURSTS
    )
    assert [at for at, _ in Sent(block).bursts()] == list(range(7_010_000, 7_060_000, 1000))
    assert len(ahead) > 50 and max(ahead) <= 11_000


def test_an_injector_that_falls_behind_the_clock_skips_frames_and_keeps_its_data():
    clock = itertools.chain([0.0], itertools.count(1.0, 3e-5)).__next__
    sent = Sent(mmimo.pilot_injector(PLAN, FRAME, 0, clock=clock, lead=1e-4, **BURSTS), DATA[:90])
    assert sent.indices == [3, *range(27030, 27039)]
    assert [event["count"] for event in sent.status.events("skipped_frames")] == [27026]
    assert relative_error(sent.samples.reshape(-1, 13), expected(PLAN, 0, sent.indices)) < 1e-6


def test_without_a_clock_a_stuck_sink_holds_the_injector_back():
    top = gr.top_block()
    block = mmimo.pilot_injector(PLAN, PILOTS_ONLY, 0, **BURSTS)
    head = blocks.head(8, 1)
    top.connect(block, head)
    Sink(top, head)
    run(top)
    assert block.nitems_written(0) <= 512 + 1  # one page: 128 of these frames, and not 2048


@pytest.mark.parametrize("ofdm", [{}, {"fft_size": 64, "cp_len": 16}])
@pytest.mark.parametrize("n_uplink", [0, 9])
def test_the_back_off_is_common_to_all_users_and_keeps_them_within_full_scale(ofdm, n_uplink):
    frame = mmimo.FrameFormat(4, n_uplink, **ofdm)
    data = [DATA * 1.34] if n_uplink else []  # the corners of 16-QAM
    scales, peaks = set(), []
    for user in range(5):
        block = mmimo.pilot_injector(PLAN, frame, user, n_frames=12, full_scale=0.5)
        sent, plain = Sent(block, *data), mmimo.pilot_injector(PLAN, frame, user, n_frames=12)
        assert relative_error(sent.samples, block.scale * Sent(plain, *data).samples) < 1e-6
        assert plain.scale == 1 and not sent.status.events("clipped")
        scales.add(block.scale)
        peaks.append(abs(sent.samples.view("f4")).max())
    assert len(scales) == 1 and 0.125 < max(peaks) <= 0.5
    assert mmimo.pilot_injector(PLAN, frame, 0, full_scale=1000).scale == 1


@pytest.mark.parametrize("options", [{}, BURSTS])
def test_clipped_frames_are_reported_and_still_sent(options):
    data = DATA[:90].copy()
    data[[30, 31, 70]] *= 100
    sent = Sent(mmimo.pilot_injector(PLAN, FRAME, 0, full_scale=1, **options), data)
    peaks = abs(sent.samples.view("f4")).reshape(10, -1).max(axis=1)
    assert np.flatnonzero(peaks == 1).tolist() == [3, 7] and peaks.max() == 1
    assert [(e["frame_index"], e["count"]) for e in sent.status.events("clipped")] == [(3, 2)]


def test_an_idle_user_is_silent_and_discards_its_data_until_a_plan_lets_it_in():
    idle = mmimo.design_pilots(PLAN.gains, 4, 0.1, PLAN.powers, active=[1, 0, 1, 1, 1])
    block = mmimo.pilot_injector(idle, FRAME, 1, **BURSTS)
    post(block, "plan", plan_message(PLAN, 250))
    frames = Sent(block, DATA).samples.reshape(600, 13)
    assert not frames[:250].any()
    assert relative_error(frames[250:], expected(PLAN, 1, range(600))[250:]) < 1e-6


def test_the_radios_errors_are_counted():
    block = mmimo.pilot_injector(PLAN, FRAME, 0, **BURSTS)
    codes = ["time_error", "time_error", "underflow", "underflow_in_packet", "seq_error"]
    for message in [*map(radio_message, [*codes, "burst_ack"]), pmt.from_long(1)]:
        post(block, "async_msgs", message)
    assert len(Sent(block, DATA).status.events("late_burst")) == 2
    counted = {"late_burst": 2, "underflow": 2, "sequence_error": 1, "async_msgs_refused": 1}
    assert block.counts == counted


def test_the_beacon_source_sends_each_frames_beacon_in_its_place():
    frame = mmimo.FrameFormat(4, 9, 20, 2, beacon=True)
    options = {"amplitude": 0.5, "first_frame": 1 << 40, "n_frames": 40}
    beacons = 0.5 * BEACON.samples(1 << 40, 40)
    frames = Sent(mmimo.beacon_source(frame, **options)).samples.reshape(40, 293)
    assert np.array_equal(frames, np.pad(beacons, [(0, 0), (15, 22)]))
    ticks, bursts = zip(
        *Sent(mmimo.beacon_source(frame, **options, **BURSTS)).bursts(), strict=True
    )
    assert ticks == tuple(((1 << 40) + f) * 293 + 15 for f in range(40))
    assert np.array_equal(bursts, beacons)
    with pytest.raises(ValueError, match="beacon=True"):
        mmimo.beacon_source(FRAME)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"user": 5}, "user is 5"),
        ({"burst": True}, "no sample_rate"),
        ({"start_time": 1.0}, "need burst=True"),
        ({**BURSTS, "start_time": -1}, "start_time is -1"),
        ({**BURSTS, "clock": 3.0}, "clock is 3.0"),
        ({"timing_advance": 0.5}, "timing_advance is 0.5"),
        ({"full_scale": 0}, "full_scale is 0"),
    ],
)
def test_bad_arguments_name_their_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        mmimo.pilot_injector(PLAN, FRAME, **{"user": 0, **options})

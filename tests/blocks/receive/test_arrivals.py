"""What ``uplink_receiver`` says about timing, and how a return path corrects it."""

from itertools import pairwise

import numpy as np
import pmt
import pytest

import mmimo
from arriving import Arriving
from flows import Messages, Sink, feed, post, run, source
from gnuradio import blocks, gr
from helpers import gaussian, qpsk
from mmimo.blocks.control.timing_corrections import TimingCorrections
from mmimo.waveform.uplink import uplink_frames

M, GAINS = 6, [1, 0.8, 0.5]
OFDM, FLAT = mmimo.FrameFormat(3, 4, guard=1, fft_size=64, cp_len=16), mmimo.FrameFormat(3, 30)
ONE_SYMBOL = mmimo.FrameFormat(1, 4, guard=1, fft_size=64, cp_len=16)


def design(frame, seed=0):
    wide = {"frame": frame} if frame is ONE_SYMBOL else {}
    options = {"method": "constant_modulus", "hopping": True, "seed": seed, **wide}
    return mmimo.design_pilots(GAINS, frame.n_pilots, 1e-3, **options)


def discard(top, receiver):
    for user in range(3):
        top.connect((receiver, user), blocks.null_sink(8))


def receive(plan, frame, air, chunks=None, **options):
    top, receiver = gr.top_block(), mmimo.uplink_receiver(plan, frame, M, **options)
    feed(top, receiver, air, chunks=chunks)
    discard(top, receiver)
    status = Messages(top, receiver)
    run(top)
    return status


@pytest.mark.parametrize("frame", [OFDM, ONE_SYMBOL, FLAT])
def test_a_late_user_is_named_within_100_frames_and_the_advance_cures_it(frame):
    plan = design(frame)
    status = receive(plan, frame, Arriving(plan, frame, M, [0, 57, 0], 100).air)
    warning = status.events("mistimed")[0]
    assert {message["user"] for message in status.events("mistimed")} == {1}
    assert warning["level"] == "warning" and warning["arrival"] == pytest.approx(57, abs=0.3)
    assert {m["user"]: round(m["arrival"]) for m in status.events("arrival")} == {0: 0, 2: 0}

    cured = Arriving(plan, frame, M, [0, 57 - warning["timing_advance"], 0], 100).air
    assert [m for m in receive(plan, frame, cured).all() if m["level"] != "info"] == []


def test_the_reports_do_not_depend_on_how_the_stream_is_cut():
    plan = design(OFDM)
    air = Arriving(plan, OFDM, M, [100, 5, 160], 80).air
    whole, cut = (receive(plan, OFDM, air, c) for c in (None, [97, 640, 4000, 333, 511, 900]))
    assert whole.events("mistimed") == cut.events("mistimed")
    assert [message["user"] for message in whole.events("mistimed")][:2] == [0, 2]


def test_new_shifts_are_not_taken_for_delays():
    old, new = design(ONE_SYMBOL), design(ONE_SYMBOL, seed=1)
    parts = [
        Arriving(old, ONE_SYMBOL, M, [1] * 3, 10),
        Arriving(new, ONE_SYMBOL, M, [6] * 3, 50, first=10),
    ]
    top, gatherer = gr.top_block(), mmimo.frame_gatherer(ONE_SYMBOL, M, plan=old)
    post(gatherer, "plan", mmimo.plan_message(new, 10))
    feed(top, gatherer, np.hstack([part.air for part in parts]))
    Sink(top, gatherer, ONE_SYMBOL.shape(M, 1))
    run(top)
    assert gatherer.arrivals == pytest.approx({0: 6, 1: 6, 2: 6}, abs=0.3)
    assert set(gatherer.counts) == {"arrival"}


@pytest.mark.parametrize("spoilt", [False, True])
def test_a_preamble_that_is_never_found_is_reported_once(spoilt):
    frame = mmimo.FrameFormat(3, 30, preamble=True)
    air = Arriving(design(frame), frame, M, [0] * 3, 100).air
    status = receive(design(frame), frame, 1j * air.conj() if spoilt else air, timing="preamble")
    warnings = [m["event"] for m in status.all() if m["level"] == "warning"]
    assert warnings == (["no_preamble"] if spoilt else [])


@pytest.mark.parametrize(("frame", "delays"), [(OFDM, [57, 3, 160]), (FLAT, [45, 45, 57])])
def test_a_return_path_corrects_each_user(frame, delays):
    plan, top, rng = design(frame), gr.top_block(), np.random.default_rng(0)
    receiver = mmimo.uplink_receiver(plan, frame, M, adapt=True)
    taps = gaussian(rng, M, 3) * np.sqrt(GAINS)
    air = blocks.multiply_matrix_cc(np.c_[taps, 1e-3**0.5 * np.eye(M)].tolist(), gr.TPP_DONT)
    for m in range(M):
        top.connect(blocks.vector_source_c(gaussian(rng, 9973 + m).tolist(), True), (air, 3 + m))
        top.connect((air, m), (receiver, m))
    data = qpsk(rng, 3, 10_007)
    for user, delay in enumerate(delays):
        injector = mmimo.pilot_injector(plan, frame, user)
        top.connect(blocks.vector_source_c(data[user].tolist(), True), injector)
        top.connect(injector, blocks.delay(8, delay), (air, user))
        top.msg_connect(receiver, "plan", injector, "plan")
        top.msg_connect(injector, "ack", receiver, "ack")
    discard(top, receiver)
    status = Messages(top, receiver)

    def latest():
        return {m["user"]: m for m in status.all() if m["event"] in ("arrival", "mistimed")}

    def poll():
        if [m["event"] for m in latest().values()] == ["arrival"] * 3:
            top.stop()

    run(top, poll=poll)
    wanted = [3 if delay == 3 else frame.cp_len // 4 for delay in delays]
    assert [round(latest()[user]["arrival"]) for user in range(3)] == wanted
    assert len(status.events("retimed")) == sum(delay > 16 for delay in delays)


def test_a_measurement_from_before_a_correction_does_not_correct_again():
    corrections, late = TimingCorrections(2), {"event": "mistimed", "user": 1, "timing_advance": 53}
    assert corrections.measured({**late, "frame_index": 10}) == 1
    assert corrections.measured({**late, "frame_index": 50}) is None
    corrections.acknowledge(1, 120, {"timing_correction": 53})
    assert corrections.measured({**late, "frame_index": 119}) is None
    assert corrections.measured({**late, "frame_index": 120, "timing_advance": -20}) == 1
    assert corrections.wanted.tolist() == [0, 33]


@pytest.mark.parametrize("burst", [False, True])
@pytest.mark.parametrize("correction", [-9, 5, 80])
def test_a_correction_moves_the_frames_from_then_on(correction, burst):
    plan, n, top = design(FLAT), FLAT.n_samples, gr.top_block()
    data = qpsk(np.random.default_rng(0), 20, 30)
    injector = mmimo.pilot_injector(plan, FLAT, 1, n_frames=20, burst=burst, sample_rate=1e6)
    make_frames = injector.make_frames

    def one_by_one(first, count, *rest):
        if first == 8:
            post(
                injector, "plan", mmimo.plan_message(plan, 0, timing_corrections=[0, correction, 0])
            )
        return make_frames(first, 1, *rest)

    injector.make_frames = one_by_one
    top.connect(source(data.ravel()), injector)
    sent, acks = Sink(top, injector), Messages(top, injector, port="ack")
    run(top)
    assert [(m["next_frame"], m["timing_correction"]) for m in acks.all()] == [(8, correction)]
    if burst:
        times = [t.value for t in sent.block.tags() if pmt.symbol_to_string(t.key) == "tx_time"]
        ticks = [round(1e6 * pmt.to_double(pmt.tuple_ref(time, 1))) for time in times]
        assert ticks[7] == 7 * n and ticks[-1] == 19 * n - correction
        assert all(later - tick >= n for tick, later in pairwise(ticks))
    else:
        frames = uplink_frames(plan, FLAT, 1, 0, data).ravel()
        assert len(sent.data) == 20 * n - correction
        assert np.allclose(sent.data[: 8 * n], frames[: 8 * n], atol=1e-6)
        assert np.allclose(sent.data[-9 * n :], frames[-9 * n :], atol=1e-6)


def test_a_long_search_runs_beside_the_stream_and_warns_as_soon(monkeypatch):
    monkeypatch.setattr("mmimo.waveform.arrival_monitor.LONG_SEARCH", 0)
    plan = design(OFDM)
    air = Arriving(plan, OFDM, M, [0, 57, 0], 100).air
    whole, cut = (receive(plan, OFDM, air, c).events("mistimed") for c in (None, [700] * M))
    assert whole == cut and [message["user"] for message in whole] == [1]


def test_users_that_start_long_after_the_station_are_named_as_soon():
    plan = design(ONE_SYMBOL)
    link = Arriving(plan, ONE_SYMBOL, M, [160] * 3, 400)
    link.air[:, : 300 * ONE_SYMBOL.n_samples] = link.noise[:, : 300 * ONE_SYMBOL.n_samples]
    warnings = receive(plan, ONE_SYMBOL, link.air).events("mistimed")
    assert {m["user"]: round(m["arrival"]) for m in warnings} == {0: 160, 1: 160, 2: 160}

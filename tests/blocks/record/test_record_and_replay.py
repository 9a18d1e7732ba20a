"""Record, then replay, gives the same estimates as the live run."""

import numpy as np
import pmt
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import mmimo
from flows import Sink, feed, post, run, time_tags
from gnuradio import gr
from helpers import relative_error
from mmimo.blocks.base.messages import to_message
from mmimo.blocks.streams.plan_follower import plan_message
from mmimo.cli import main
from mmimo.estimation.registry import ESTIMATORS
from recorded import estimates, lmmse, received, small_plan

M, N_FRAMES = 5, 60
UNIX_TICK = 1_800_000_000 * 1_000_000
FLAT = mmimo.FrameFormat(4, 16, guard=3)
OFDM = mmimo.FrameFormat(4, 2, fft_size=16, cp_len=4)
MARKED = mmimo.FrameFormat(4, 16, guard=3, preamble=True)


def receiver(top, plan, frame, timing, method):
    gatherer = mmimo.frame_gatherer(frame, M, timing)
    estimator = mmimo.channel_estimator(plan, frame, M, method)
    for port in range(2 if estimator.estimator.uses_data else 1):
        top.connect((gatherer, port), (estimator, port))
    return gatherer, estimator, Sink(top, estimator, frame.shape(M, plan.n_users))


def troubled(air, start_tick, period, rng):
    """Each port starts at its own time and has its own gaps. Two ports are retuned."""
    streams, tags = [], []
    for port, row in enumerate(air):
        present = np.ones(len(row), bool)
        present[: rng.integers(0, 3 * period)] = False
        for begin in rng.integers(5 * period, 55 * period, rng.integers(port == 0, 3)):
            present[begin : begin + rng.integers(period, 2 * period) // rng.choice([1, 9])] = False
        ticks = np.flatnonzero(present)
        retune = rng.integers(1, len(ticks)) if port % 2 else len(ticks)
        marked = {0, *(np.flatnonzero(np.diff(ticks) > 1) + 1), *rng.integers(0, len(ticks), 2)}
        tags.append([])
        for i in sorted({*marked, retune} - {len(ticks)}):
            frequency = 2.4e9 if i >= retune else 3.5e9
            tags[-1] += time_tags(i, start_tick + int(ticks[i]), frequency=frequency)
        streams.append(row[present])
    return streams, tags


def live_run(path, frame, timing, method, seed):
    rng = np.random.default_rng(seed)
    first = {"clock": UNIX_TICK // frame.n_samples, "preamble": 1000, "start": 0}[timing]
    plans = {0: small_plan(0), first + 20: small_plan(1), first + 41: small_plan(2)}
    air = received(plans, frame, M, first, N_FRAMES, seed)
    streams, tags = air[:, :-5], None
    if timing != "start":
        start_tick = first * frame.n_samples if timing == "clock" else UNIX_TICK + 77
        streams, tags = troubled(streams, start_tick, frame.n_samples, rng)
    top = gr.top_block()
    gatherer, estimator, live = receiver(top, plans[0], frame, timing, method)
    sink = mmimo.sigmf_sink(path, M, plan=plans[0], frame=frame, estimator=method)
    for block in (gatherer, sink):
        feed(top, block, streams, tags, rng.integers(frame.n_samples, 4000, M).tolist())
    announced = [plan_message(plans[first + f], first + f, f) for f in (20, 41)]
    stale = plan_message(small_plan(3), first + 50, 7)
    malformed = to_message(start_frame=first + 30, plan_id=99, plan="{}")
    for message in [announced[0]] * 3 + [announced[1]] * 2 + [stale, malformed, pmt.PMT_T]:
        for block in (estimator, sink):
            post(block, "plan", message)
    run(top)
    assert sink.counts["plan_refused"] == 2
    return live, plans, air, first


def replay(path):
    top, source = gr.top_block(), mmimo.sigmf_source(path)
    stored = source.recording
    gatherer, estimator, sink = receiver(
        top, stored.plan, stored.frame, stored.timing, stored.station.estimator
    )
    for port in range(M):
        top.connect((source, port), (gatherer, port))
    top.msg_connect(source, "plan", estimator, "plan")
    run(top)
    assert not estimator.counts["plan_refused"]
    return sink


@pytest.mark.parametrize(
    ("frame", "timing", "method", "seed"),
    [(FLAT, "clock", method, seed) for seed, method in enumerate(ESTIMATORS)]
    + [(FLAT, "start", "lmmse", 0), (OFDM, "clock", "lmmse", 1), (MARKED, "preamble", "lmmse", 2)],
)
def test_the_command_and_a_replay_agree_with_the_live_run(tmp_path, frame, timing, method, seed):
    live, plans, air, first = live_run(tmp_path / "run", frame, timing, method, seed)
    assert len(live.data) == N_FRAMES if timing == "start" else 30 < len(live.data) < N_FRAMES
    assert bool(live.tags("retune")) == (timing != "start")

    again = replay(tmp_path / "run")
    assert np.array_equal(again.indices, live.indices)
    assert relative_error(again.data, live.data) < 1e-6

    assert main(["estimate", str(tmp_path / "run.sigmf-meta"), "-o", str(tmp_path / "H.npy")]) == 0
    assert np.array_equal(np.load(tmp_path / "H.frames.npy").astype("i8"), live.indices)
    assert relative_error(np.load(tmp_path / "H.npy"), live.data) < 1e-6

    if method == "lmmse" and frame.fft_size is None:
        for index, h in zip(live.indices.tolist(), live.data, strict=True):
            y = air[:, (index - first) * frame.n_samples + frame.pilot_start :][:, :4]
            plan = plans[max(start for start in plans if start <= index)]
            assert relative_error(h, lmmse(plan, index, y)) < 1e-4


def test_a_clock_that_is_set_back_is_replayed(tmp_path):
    plan, n = small_plan(), FLAT.n_samples
    air = received({0: plan}, FLAT, M, 0, 20)
    top, sink = gr.top_block(), mmimo.sigmf_sink(tmp_path / "run", M, plan=plan, frame=FLAT)
    feed(
        top,
        sink,
        air,
        [time_tags(0, 500 * n) + time_tags(10 * n, 3 * n)] * M,
        [7, n, 10 * n, 99, 1],
    )
    run(top)
    indices, h = estimates(mmimo.open_recording(tmp_path / "run"))
    assert indices.tolist() == [*range(500, 510), *range(3, 13)]
    assert relative_error(h[10], lmmse(plan, 3, air[:, 10 * n :][:, :4])) < 1e-4


@pytest.mark.parametrize(("frame", "timing"), [(FLAT, "start"), (MARKED, "preamble")])
def test_a_plan_holds_if_it_came_just_in_time_and_never_if_just_late(tmp_path, frame, timing):
    plans = {0: small_plan(0), 10: small_plan(1)}
    air = received(plans, frame, M, 0, 30)
    in_time, late = (f * frame.n_samples + frame.uplink_start for f in (10, 20))
    settings = {"plan": plans[0], "frame": frame, "timing": timing, "estimator": "lmmse"}
    with mmimo.RecordingWriter(tmp_path / "run", M, **settings) as writer:
        writer.write(air[:, : in_time - 1])
        writer.add_plan(plans[10], 10)
        writer.write(air[:, in_time - 1 : late])
        writer.add_plan(small_plan(2), 20)
        writer.write(air[:, late:])
    pilots = air.reshape(M, 30, -1)[..., frame.pilot_start : frame.uplink_start]
    expected = [lmmse(plans[0 if f < 10 else 10], f, pilots[:, f]) for f in range(30)]
    assert relative_error(replay(tmp_path / "run").data, expected) < 1e-4
    assert relative_error(estimates(mmimo.open_recording(tmp_path / "run"))[1], expected) < 1e-4


PLANS = [small_plan(seed) for seed in range(3)]
# (the frame before which it comes, plan, start_frame, plan_id)
MESSAGES = st.tuples(st.integers(0, 30), st.integers(0, 2), st.integers(0, 49), st.integers(0, 3))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(MESSAGES, max_size=8))
@example([(0, 1, 10, 2), (0, 1, 30, 1), (0, 2, 20, 3)])
def test_a_replay_takes_the_plan_messages_that_the_live_run_took(tmp_path_factory, messages):
    path, n = tmp_path_factory.mktemp("plans") / "run", FLAT.n_samples
    air = received({0: PLANS[0]}, FLAT, M, 0, 50)
    top = gr.top_block()
    gatherer, estimator, live = receiver(top, PLANS[0], FLAT, "start", "lmmse")
    feed(top, gatherer, air)
    limit = estimator.limit

    def deliver_then_limit(first, count):
        for _, plan, start, plan_id in (m for m in messages if m[0] == first):
            post(estimator, "plan", plan_message(PLANS[plan], start, plan_id))
        return limit(first, 1)

    estimator.limit = deliver_then_limit
    run(top)
    with mmimo.RecordingWriter(path, M, plan=PLANS[0], frame=FLAT, estimator="lmmse") as writer:
        for f in range(50):
            for _, plan, start, plan_id in (m for m in messages if m[0] == f):
                writer.add_plan(PLANS[plan], start, plan_id)
            writer.write(air[:, f * n : (f + 1) * n])
    assert relative_error(estimates(mmimo.open_recording(path))[1], live.data) < 1e-6
    assert relative_error(replay(path).data, live.data) < 1e-6

"""Wideband plans are recorded as version 2, and replay to the live result."""

import json

import numpy as np
import pytest

import mmimo
from arriving import Arriving
from flows import Sink, feed, post, run, time_tags
from gnuradio import gr
from helpers import ROOT, relative_error
from mmimo.cli import main
from recorded import estimates, small_plan

M, FIRST = 4, 10**12
FRAME = mmimo.FrameFormat(1, 2, guard=1, fft_size=64, cp_len=8)
PLANS = [
    mmimo.design_pilots([1, 0.5, 0.7], 1, 1e-3, frame=FRAME, hopping=True, seed=seed)
    for seed in range(2)
]
PATHS = [{-1: -6, 2: 0}, 0.5, {1: 0, 3: -3}]


def receive(top, method):
    receiver = mmimo.uplink_receiver(PLANS[0], FRAME, M, method, timing="clock")
    sinks = [Sink(top, (receiver, user)) for user in range(3)]
    sinks += [
        Sink(top, (receiver, 3), (3,), real=True),
        Sink(top, (receiver, 4), FRAME.shape(M, 3)),
    ]
    return receiver, sinks[-1]


@pytest.mark.parametrize("method", ["lmmse", "auto"])
def test_the_command_and_a_replay_agree_with_the_live_run(tmp_path, method):
    n, starts = FRAME.n_samples, (FIRST, FIRST + 25)
    parts = [Arriving(p, FRAME, M, PATHS, 25, first=f) for p, f in zip(PLANS, starts, strict=True)]
    air = np.delete(np.hstack([part.air for part in parts]), np.s_[10 * n - 5 : 12 * n - 5], axis=1)
    tags = time_tags(0, FIRST * n) + time_tags(10 * n - 5, (FIRST + 12) * n - 5)
    tags += time_tags(38 * n, (FIRST + 40) * n, frequency=2.4e9)
    top = gr.top_block()
    receiver, live = receive(top, method)
    sink = mmimo.sigmf_sink(tmp_path / "run", M, plan=PLANS[0], frame=FRAME, estimator=method)
    message = mmimo.plan_message(PLANS[1], starts[1])
    for block in (receiver, sink):
        feed(top, block, air, [tags] * M, [500, 333, 4000, 901])
    for block in (
        *(part for part in receiver._reporters if hasattr(part, "_on_plan_message")),
        sink,
    ):
        post(block, "plan", message)
    run(top)
    assert (live.indices - FIRST).tolist() == [*range(10), *range(12, 50)]
    assert relative_error(live.data[-1], parts[1].channel) < 0.2

    assert main(["estimate", str(tmp_path / "run"), "-o", str(tmp_path / "H.npy")]) == 0
    assert relative_error(np.load(tmp_path / "H.npy"), live.data) < 1e-5

    top, source = gr.top_block(), mmimo.sigmf_source(tmp_path / "run")
    receiver, again = receive(top, method)
    for port in range(M):
        top.connect((source, port), (receiver, port))
    top.msg_connect(source, "plan", receiver, "plan")
    run(top)
    assert relative_error(again.data, live.data) < 1e-5


@pytest.mark.parametrize(("plan", "version"), [(small_plan(), 1), (None, 1), (PLANS[0], 2)])
def test_only_a_wideband_plan_needs_version_2(tmp_path, plan, version):
    with mmimo.RecordingWriter(tmp_path / "run", M, plan=plan) as writer:
        writer.write(np.ones((M, 5)))
    fields = json.loads(writer.path.read_text())["global"]
    assert fields["mmimo:version"] == version
    assert fields["core:extensions"][0]["version"] == f"{version}.0.0"


def test_the_sample_of_version_2_opens_whole():
    """One user has the paths 1 and 0.5j at delay 1. After frame 3, port 1 is off the grid."""
    recording = mmimo.open_recording(ROOT / "tests/samples/recording_v2")
    assert recording.plan.wideband and not recording.warnings
    assert [recording.fractions(segment) for segment in recording.segments] == [None, (0, 0.25)]
    frames, h = estimates(recording)
    truth = np.outer(np.exp(-2j * np.pi * np.r_[-6:0, 1:7] / 16), [1, 0.5j])
    assert frames.tolist() == [2, 3, 5, 6]
    assert abs(h[..., 0] - truth).max() < 0.02

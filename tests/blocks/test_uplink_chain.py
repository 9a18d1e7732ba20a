"""Injectors, gatherer and estimator in real flowgraphs, against the reference."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mmimo
from flows import Messages, Sink, feed, run
from gnuradio import gr
from helpers import gaussian, relative_error
from mmimo import reference


def estimate_streams(plan, frame, streams, chunks=None, method="lmmse"):
    top, n_antennas = gr.top_block(), len(streams)
    gatherer = mmimo.frame_gatherer(frame, n_antennas)
    estimator = mmimo.channel_estimator(plan, frame, n_antennas, method)
    feed(top, gatherer, streams, chunks=chunks)
    top.connect(gatherer, estimator)
    sink = Sink(top, estimator, (n_antennas, plan.n_users))
    status = Messages(top, gatherer)
    run(top)
    return sink.data, status


def expected(plan, frame, streams, formula=reference.estimate):
    """Every frame whose pilots are whole."""
    starts = range(0, streams.shape[1] - plan.n_pilots + 1, frame.n_samples)
    return np.array(
        [
            formula(
                streams[:, start : start + plan.n_pilots], plan.pilots, plan.gains, plan.noise_var
            )
            for start in starts
        ]
    )


@pytest.mark.parametrize("raw_buffers", ["1", "0"])
@settings(max_examples=25)
@given(
    sizes=st.tuples(st.integers(1, 9), st.integers(1, 7), st.integers(1, 12), st.integers(0, 11)),
    design=st.sampled_from(["iterative", "reuse", "optimal"]),
    method=st.sampled_from(["lmmse", "conventional"]),
    scale=st.sampled_from([1e-12, 1e-3, 1.0, 1e8]),
    seed=st.integers(0, 9999),
)
def test_streamed_estimates_equal_the_reference(
    monkeypatch, raw_buffers, sizes, design, method, scale, seed
):
    monkeypatch.setenv("MMIMO_RAW_BUFFERS", raw_buffers)
    rng, (n_antennas, n_pilots, n_users, n_uplink) = np.random.default_rng(seed), sizes
    gains, powers = scale * rng.uniform(0.02, 1, n_users), rng.uniform(0.5, 2, n_users)
    plan = mmimo.design_pilots(gains, n_pilots, 0.1 * scale, powers, method=design)
    frame = mmimo.FrameFormat(n_pilots, n_uplink)
    length = rng.integers(frame.n_samples, 9 * frame.n_samples)
    streams = gaussian(rng, n_antennas, length) * np.float32(scale**0.5)
    chunks = rng.choice([1, 2, 7, 64], n_antennas).tolist()
    found, _ = estimate_streams(plan, frame, streams, chunks, method)
    formula = reference.estimate if method == "lmmse" else reference.conventional_estimate
    assert relative_error(found, expected(plan, frame, streams, formula)) < 1e-4


@pytest.mark.parametrize(("n_antennas", "n_uplink"), [(256, 20), (2, 70_000)])
def test_many_antennas_and_long_frames_need_no_tuning(n_antennas, n_uplink):
    plan, frame = mmimo.design_pilots([1, 0.5, 0.2], 2, 0.1), mmimo.FrameFormat(2, n_uplink)
    streams = gaussian(np.random.default_rng(0), n_antennas, 3 * frame.n_samples + 1)
    found, _ = estimate_streams(plan, frame, streams)
    assert len(found) == 3
    assert relative_error(found, expected(plan, frame, streams)) < 1e-4


def test_a_nan_spoils_only_its_own_frame_and_is_counted():
    plan, frame = mmimo.design_pilots([1, 0.5, 0.2], 2, 0.1), mmimo.FrameFormat(2, 3)
    streams = gaussian(np.random.default_rng(1), 4, 30)
    clean = expected(plan, frame, streams)
    streams[2, 11] = np.nan
    found, status = estimate_streams(plan, frame, streams)
    assert relative_error(np.delete(found, 2, 0), np.delete(clean, 2, 0)) < 1e-4
    assert [(m["frame_index"], m["count"]) for m in status.events("non_finite")] == [(2, 1)]


@pytest.mark.parametrize(("n_antennas", "n_uplink"), [(5, 3), (256, 0), (3, 40_000)])
def test_without_noise_the_chain_is_the_reference_on_the_true_channel(n_antennas, n_uplink):
    top, frame = gr.top_block(), mmimo.FrameFormat(3, n_uplink)
    plan = mmimo.design_pilots([1, 0.7, 0.5, 0.2], 3, 0.1, method="iterative")
    users = mmimo.simulated_users(plan, frame, n_frames=6)
    air = mmimo.array_channel(plan, frame, n_antennas, noise_var=0)
    gatherer = mmimo.frame_gatherer(frame, n_antennas)
    estimator = mmimo.channel_estimator(plan, frame, n_antennas)
    probe = mmimo.error_probe(plan, frame, n_antennas, skip=2)
    for sender, receiver, count in ((users, air, 4), (air, gatherer, n_antennas)):
        for port in range(count):
            top.connect((sender, port), (receiver, port))
    top.connect(gatherer, estimator, probe)
    top.connect((air, n_antennas), (probe, 1))
    found, truth = (Sink(top, port, (n_antennas, 4)) for port in (estimator, (air, n_antennas)))
    run(top)
    pilots = [reference.received(h, plan.pilots, 0) for h in truth.data]
    wanted = np.array([reference.estimate(Y, plan.pilots, plan.gains, 0.1) for Y in pilots])
    assert len(wanted) == 6
    assert relative_error(found.data, wanted) < 1e-4
    errors = (abs(wanted - truth.data)[2:] ** 2).mean(axis=(0, 1)) / plan.gains
    np.testing.assert_allclose(probe.nmse, errors, rtol=1e-3)

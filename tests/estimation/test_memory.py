"""What ``tracking`` and ``auto`` do when the stream is not smooth."""

import numpy as np
import pytest

import mmimo
from flows import Sink, run, source
from gnuradio import gr
from helpers import relative_error
from uplink import cautious_error, honest_error, pilots_through

GAINS, M = np.linspace(1, 0.2, 8), 32
PLAN = mmimo.design_pilots(GAINS, 4, 0.01, hopping=True)
pytestmark = pytest.mark.parametrize("method", ["tracking", "auto"])


def channel(n_frames, doppler=0.005, seed=0):
    return mmimo.TimeVaryingFading(GAINS, M, doppler, seed=seed).draw(n_frames)


def trained(method, h, plan=PLAN):
    estimator = mmimo.make_estimator(plan, M, method)
    estimator.estimate(pilots_through(h, plan))
    return estimator


def test_it_learns_each_users_speed(method):
    h = channel(400, [0.002] * 4 + [0.08] * 4)
    estimator = mmimo.make_estimator(PLAN, M, method)
    result = estimator.estimate(pilots_through(h, PLAN))
    measured = (abs(result.h - h) ** 2)[200:].mean(axis=(0, 1))
    assert (result.error_var[200:].mean(axis=0) > 0.6 * measured).all()
    kept = abs(estimator.predict(10).h).mean(axis=0) / abs(h[-1]).mean(axis=0)
    assert kept[:4].min() > 0.8 > kept[4:].max()


def test_it_follows_a_frequency_offset(method):
    h = channel(300) * np.exp(0.5j * np.arange(300)[:, None, None] * np.linspace(-1, 1, 8))
    result = mmimo.make_estimator(PLAN, M, method).estimate(pilots_through(h, PLAN))
    assert honest_error(result, h, GAINS, slice(150, None)) < 0.02


def test_it_predicts_across_lost_frames_and_a_nan(method):
    h = channel(206)
    estimator, Y = trained(method, h[:200]), pilots_through(h[204:], PLAN, 204)
    Y[1] = np.nan
    assert cautious_error(estimator.estimate(Y, 204), h[204:], GAINS) < 0.04


def test_it_predicts_ahead_better_than_holding(method):
    h = channel(304, 0.02)
    estimator = trained(method, h[:300])
    ahead, now = estimator.predict(3), estimator.predict(0)
    assert relative_error(ahead.h, h[302]) < 0.85 * relative_error(now.h, h[302])
    assert (ahead.error_var > now.error_var).all()


def test_it_keeps_the_channel_through_a_plan_change(method):
    h = channel(204)
    estimator = trained(method, h[:200])
    other = mmimo.design_pilots(GAINS * 1.2, 4, 0.01, method="constant_modulus", hopping=True)
    estimator.set_plan(other)
    result = estimator.estimate(pilots_through(h[200:], other, 200))
    assert cautious_error(result, h[200:], GAINS) < 0.02


@pytest.mark.parametrize("told", [True, False])
def test_it_recovers_from_a_retune_even_if_not_told(method, told):
    estimator, h = trained(method, channel(200)), channel(80, seed=1)
    if told:
        estimator.reset()
    result = estimator.estimate(pilots_through(h, PLAN, 200))
    assert honest_error(result, h, GAINS, slice(1)) < 1.2 * PLAN.wsmse
    assert cautious_error(result, h, GAINS, slice(40, None)) < 0.03


def test_it_learns_gains_that_the_plan_has_wrong(method):
    h = channel(400) * np.sqrt([10, 1, 1, 0.1, 1, 1, 1, 1])
    result = mmimo.make_estimator(PLAN, M, method).estimate(pilots_through(h, PLAN))
    assert cautious_error(result, h, GAINS, slice(300, None)) < 0.02


def test_huge_and_backward_frame_indices(method):
    h, estimator = channel(60), mmimo.make_estimator(PLAN, M, method)
    for first in (2**62, 5, 2**40):
        result = estimator.estimate(pilots_through(h, PLAN, first), first)
        assert cautious_error(result, h, GAINS, slice(40, None)) < 0.05


def test_the_block_gives_the_same_and_looks_ahead(method):
    frame, top = mmimo.FrameFormat(4, 6, 30), gr.top_block()
    Y, estimator = pilots_through(channel(50), PLAN), mmimo.make_estimator(PLAN, M, method)
    block = mmimo.channel_estimator(PLAN, frame, M, method)
    top.connect(source(Y, chunk=7), block)
    h, _, ahead = (
        Sink(top, block, (M, 8)),
        Sink(top, (block, 1), (8,), True),
        Sink(top, (block, 2), (M, 8)),
    )
    run(top)
    assert np.array_equal(h.data, estimator.estimate(Y).h)
    assert np.array_equal(ahead.data[-1], estimator.predict((25 - 2) / 40).h)


@pytest.mark.parametrize("frames_ahead", [0.5, 2])
def test_the_prediction_turns_on_with_each_users_frequency_offset(method, frames_ahead):
    turns = np.linspace(-0.5, 0.5, 8)  # radians per frame
    h = channel(300, 0.001) * np.exp(1j * np.arange(300)[:, None, None] * turns)
    ahead = trained(method, h).predict(frames_ahead)
    assert relative_error(ahead.h, h[-1] * np.exp(1j * turns * frames_ahead)) < 0.12


def test_far_ahead_the_error_is_the_users_gain(method):
    ahead = trained(method, channel(300, 0.08)).predict(500)
    np.testing.assert_allclose(ahead.error_var, GAINS, rtol=0.25)


def test_without_memory_the_prediction_holds_the_estimate_for_one_frame(method):
    estimator = mmimo.make_estimator(PLAN, M, method)
    last = estimator.estimate(pilots_through(mmimo.RayleighFading(GAINS, M).draw(100), PLAN)).h[-1]
    assert relative_error(estimator.predict(0.5).h, last) < 0.05
    assert np.linalg.norm(estimator.predict(1).h) < 0.05 * np.linalg.norm(last)

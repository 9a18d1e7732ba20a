"""Users that come and go untold, and levels far from the plan's."""

import numpy as np
import pytest

import mmimo
from helpers import gaussian
from uplink import errors, honest_error, pilots_through

GAINS, M, AT = np.array([1, 0.8, 0.6, 0.5, 0.4, 0.3]), 16, 140
H = mmimo.TimeVaryingFading(GAINS, M, 0.005, seed=1).draw(260)
AFTER = (np.arange(260) >= AT)[:, None, None]


@pytest.fixture(params=[6, 4], ids=["orthogonal", "shared"])
def plan(request):
    return mmimo.design_pilots(GAINS, request.param, 1e-3, method="constant_modulus", hopping=True)


def estimate(plan, Y, method="auto", first=0):
    return mmimo.make_estimator(plan, M, method).estimate(Y, first)


def more_noise(Y, variance):
    return Y + np.sqrt(variance) * gaussian(np.random.default_rng(7), *Y.shape)


@pytest.mark.parametrize("method", ["auto", "tracking"])
@pytest.mark.parametrize(("users", "left_at"), [([2], 0), ([2], 70), ([0, 3, 5], 0)])
def test_users_that_appear_fare_as_with_a_fresh_estimator(plan, method, users, left_at):
    h = H[: AT + 60].copy()
    h[left_at:AT, :, users] = 0
    Y = pilots_through(h, plan)
    result, fresh = estimate(plan, Y, method), estimate(plan, Y[AT:], method, AT)
    error = (abs(result.h - h) ** 2).mean(axis=1)[AT:]
    assert (result.error_var[AT : AT + 20].mean(axis=0) > error[:20].mean(axis=0) / 3).all()
    assert (
        error[20:].mean(axis=0) < 1.5 * (abs(fresh.h - h[AT:]) ** 2)[20:].mean(axis=(0, 1))
    ).all()


@pytest.mark.parametrize("when", [True, AFTER], ids=["always", "later"])
def test_noise_20_db_over_the_plans(plan, when):
    result = estimate(plan, more_noise(pilots_through(H, plan), 0.099 * when))
    assert honest_error(result, H, GAINS, slice(AT, None), within_db=2.5) < 0.04


@pytest.mark.parametrize(
    "channel", [H, mmimo.RayleighFading(GAINS, M).draw(260)], ids=["slow", "iid"]
)
@pytest.mark.parametrize(
    "gain", [np.where(AFTER, 3.16, 1), 8192, 1e7, 1e-4], ids=["step", "int16", "huge", "tiny"]
)
def test_the_receivers_gain_scales_estimate_and_variance(plan, channel, gain):
    Y, later = pilots_through(channel, plan), slice(AT, None)
    plain = errors(estimate(plan, Y), channel, GAINS, later)[0]
    error = honest_error(estimate(plan, Y * gain), channel * gain, GAINS, later, within_db=3.5)
    assert error < 1.5 * plain * np.max(gain) ** 2


def test_memory_outlasts_a_burst_and_one_users_jump(plan):
    h = H * np.where(AFTER & (np.arange(6) == 1), 3j, 1)
    Y = pilots_through(h, plan)
    Y[AT + 5] = more_noise(Y[AT + 5], 10)
    result = estimate(plan, Y)
    for frames in (slice(AT, AT + 5), slice(AT + 6, AT + 12)):
        assert errors(result, h, GAINS, frames)[0] < 0.002


def test_a_channels_own_white_part_is_not_taken_for_noise():
    plan = mmimo.design_pilots(GAINS, 6, 1e-3)
    h = H[:1] + 0.3 * mmimo.RayleighFading(GAINS, M).draw(150)
    result = estimate(plan, pilots_through(h, plan))
    assert honest_error(result, h, GAINS, slice(50, None)) < 1.05 * plan.wsmse


def test_with_equal_gains_it_may_be_either_and_counts_as_error():
    plan, h = mmimo.design_pilots(np.ones(6), 6, 1e-3), H / np.sqrt(GAINS)
    result = estimate(plan, more_noise(pilots_through(h, plan), 0.099))
    assert honest_error(result, h, 1, slice(50, None), within_db=2) < 0.11


@pytest.mark.parametrize("gain", [1e-3, 100])
def test_a_transient_in_the_first_frame_sets_no_level(plan, gain):
    Y = pilots_through(H[:80], plan)
    expected = estimate(plan, Y[1:], first=1)
    Y[0] *= gain
    assert np.allclose(estimate(plan, Y).error_var[1:], expected.error_var, rtol=1e-3)

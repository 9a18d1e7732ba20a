"""Users whose phase, delay and gain step from frame to frame."""

import numpy as np
import pytest

import mmimo
from helpers import relative_error
from multipath import bins, path_channel
from uplink import GAINS as PAPER_GAINS
from uplink import errors, honest_error, paper_plan, pilots_through, umi

GAINS, M, LATER = np.array([1, 0.8, 0.6, 0.5, 0.4, 0.3]), 16, slice(120, None)
PLAN = mmimo.design_pilots(GAINS, 4, 0.01, method="constant_modulus", hopping=True)
STEADY = mmimo.TimeVaryingFading(GAINS, M, 0.005, seed=1).draw(184)
CYCLES = np.array([0.49, -0.37, 0.25, 0.12, 0, -0.2])
both = pytest.mark.parametrize("method", ["tracking", "auto"])


def random_phases(h):
    shape = (len(h), *[1] * (h.ndim - 2), h.shape[-1])
    return h * np.exp(2j * np.pi * np.random.default_rng(2).random(shape))


def with_offsets(h, times):
    return h * np.exp(2j * np.pi * np.reshape(times, (-1, 1, 1)) * CYCLES)


def follow(h, method="auto", plan=PLAN):
    estimator = mmimo.make_estimator(plan, h.shape[-2], method)
    return estimator.estimate(pilots_through(h, plan)), estimator


@pytest.mark.parametrize("channel", ["umi", "independent"])
def test_random_phases_in_the_papers_setting(channel):
    h = umi(3) if channel == "umi" else mmimo.TimeVaryingFading(PAPER_GAINS, 128, 0.01).draw(200)
    h = random_phases(h)
    result = follow(h, plan=paper_plan(hopping=True))[0]
    most = 0.045 if channel == "umi" else 0.085
    assert honest_error(result, h, PAPER_GAINS, slice(100, None), within_db=2) < most


@both
@pytest.mark.parametrize("start", [0, 80])
def test_random_phases_cost_little_and_are_not_predicted(method, start):
    h = np.concatenate([STEADY[:start], random_phases(STEADY[start:])])
    result, estimator = follow(h, method)
    steady = errors(follow(STEADY, method)[0], STEADY, GAINS, LATER)[0]
    assert honest_error(result, h, GAINS, LATER, within_db=3) < 2.5 * steady
    # The phase holds within the frame, and the next frame's is anyone's guess.
    assert relative_error(estimator.predict(0.5).h, h[-1]) < 0.12
    assert np.mean(abs(estimator.predict(1).h) ** 2) < 0.1 * GAINS.mean()
    assert np.allclose(estimator.predict(1).error_var, (abs(h[-1]) ** 2).mean(axis=0), rtol=0.2)


@pytest.mark.parametrize("radians", [0.2, 0.4, 0.7])
def test_moderate_phase_noise_is_noticed_too(radians):
    h = STEADY * np.exp(1j * np.random.default_rng(1).normal(0, radians, (184, 1, 6)))
    assert honest_error(follow(h)[0], h, GAINS, LATER, within_db=2.5) < 0.01


@both
def test_offsets_up_to_half_a_cycle_are_followed_predicted_and_bridge_a_gap(method):
    h = with_offsets(STEADY, np.arange(184))
    result, estimator = follow(h[:180], method)
    assert honest_error(result, h[:180], GAINS, LATER, within_db=2) < 0.005
    for ahead in (0.5, 2):
        later = with_offsets(STEADY[179 + int(ahead)], 179 + ahead)[0]
        assert relative_error(estimator.predict(ahead).h, later) < 0.15
    after_gap = estimator.estimate(pilots_through(h[183:], PLAN, 183), 183)
    assert errors(after_gap, h[183:], GAINS)[0] < 0.015


@both
def test_phase_delay_and_gain_with_ofdm(method):
    rng = np.random.default_rng(4)
    frame = mmimo.FrameFormat(4, 1, fft_size=256, cp_len=32, n_subcarriers=120)
    h = path_channel(rng, frame, GAINS, 8, 150, np.exp(-np.arange(8) / 3), np.arange(8), 0.005)
    samples, gain_db = rng.normal(0, 1, (2, 150, 1, 1, 6))
    h = random_phases(h) * np.exp(-2j * np.pi * bins(frame)[:, None, None] * samples / 256)
    h *= 10 ** (0.5 * gain_db / 20)
    result, estimator = follow(h, method)
    assert honest_error(result, h, GAINS, slice(100, None), within_db=4) < (
        0.003 if method == "auto" else 0.012
    )
    assert relative_error(estimator.predict(0.5).h, h[-1]) < 0.15


def test_chunking_and_scale_do_not_matter():
    h = random_phases(STEADY[:60])
    Y, estimator = pilots_through(h, PLAN), mmimo.make_estimator(PLAN, M, "auto")
    parts = [estimator.estimate(part).h for part in np.split(Y, [1, 2, 7, 7, 31])]
    assert np.allclose(np.concatenate(parts), follow(h)[0].h, atol=1e-4)
    tiny = mmimo.PilotPlan(
        PLAN.pilots, GAINS * 2.0**-80, PLAN.powers, 0.01 * 2.0**-80, hops=PLAN.hops
    )
    scaled = mmimo.make_estimator(tiny, M, "auto").estimate(Y * 2.0**-40).h
    assert relative_error(scaled * 2.0**40, np.concatenate(parts)) < 0.02

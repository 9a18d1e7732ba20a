"""Gains and delay profiles under wideband plans, on channels whose paths lie between the taps."""

import numpy as np
import pytest
from hypothesis import given, settings

import mmimo
from mmimo.learning.redesign import review
from mmimo.learning.window import Window
from multipath import normal, observe, path_channel, small_plans

FRAME, M, NOISE_VAR = mmimo.FrameFormat(1, fft_size=256, cp_len=32), 8, 1e-4
GAINS = 10 ** (-0.6 * np.arange(6))  # 30 dB from the first to the last
DELAYS = np.sort(np.random.default_rng(0).uniform(0, 14, (6, 5)))
POWERS = np.exp(-DELAYS / 4)


def channels(gains=GAINS, frame=FRAME, delays=DELAYS):
    return path_channel(np.random.default_rng(1), frame, gains, M, 64, POWERS, delays)


def design(gains, frame=FRAME, noise_var=NOISE_VAR, **options):
    return mmimo.design_pilots(gains, frame.n_pilots, noise_var, frame=frame, **options)


def reviewed(plan, H):
    window, Y = Window(plan, 64), observe(np.random.default_rng(2), plan, H)
    for first in range(0, 64, 8):
        window.add(first, Y[first : first + 8])
    return review(window.snapshot(), plan.active, 1.5).plan


def error(plan, H):
    Y = observe(np.random.default_rng(3), plan, H[:8])
    return np.mean(abs(mmimo.make_estimator(plan, M).estimate(Y).h - H[:8]) ** 2 / GAINS)


@pytest.mark.parametrize(
    ("frame", "hopping", "scale"),
    [
        (FRAME, True, 1e-20),
        (FRAME, False, 1),
        (mmimo.FrameFormat(2, fft_size=64, cp_len=16), True, 1),
    ],
)
def test_gains_and_mean_delays_are_found_from_a_blind_guess(frame, hopping, scale):
    plan = design(np.ones(6), frame, scale * NOISE_VAR, hopping=hopping)
    H = channels(scale * GAINS, frame)
    Y = observe(np.random.default_rng(2), plan, H, first=5)
    Y[3, 0, 0, 0] = np.nan
    fit = mmimo.estimate_profiles(Y, plan, 5)
    assert fit.gains / scale == pytest.approx(GAINS, rel=0.1)
    assert fit.profiles @ fit.delays == pytest.approx(np.average(DELAYS, 1, POWERS), abs=0.3)
    assert 0.3 < np.std((fit.gains - scale * GAINS) / fit.deviation) < 2
    assert np.array_equal(mmimo.estimate_gains(Y, plan, 5), fit.gains)


def test_one_redesign_reaches_the_plan_for_the_true_paths_and_stays():
    H, default = channels(), design(GAINS, hopping=True)
    learned = reviewed(default, H)
    ideal = error(design(GAINS, hopping=True, profiles=POWERS, delays=DELAYS), H)
    assert error(learned, H) < 1.15 * ideal < error(default, H) / 2
    assert reviewed(learned, H) is None

    later = channels(delays=DELAYS + 9)
    assert error(reviewed(learned, later), later) < 1.2 * ideal < error(learned, later) / 10


def test_a_silent_user_keeps_its_gain_and_its_profile():
    plan = design(GAINS, hopping=True, profiles=POWERS, delays=DELAYS)
    new = reviewed(plan, channels(GAINS * [1, 1e-15, 1, 1, 1, 10]))
    assert new.gains == pytest.approx(GAINS * [1, 1, 1, 1, 1, 10], rel=0.15)
    assert error(new, channels()) < 2 * error(plan, channels())


@settings(max_examples=15)
@given(small_plans())
def test_any_plan_gives_what_a_design_takes(made):
    plan, frame = made
    Y = normal(np.random.default_rng(0), 3, frame.n_carriers, 2, frame.n_pilots)
    try:
        fit = mmimo.estimate_profiles(Y, plan)
    except ValueError as refusal:
        assert "cannot identify" in str(refusal)
    else:
        assert np.array_equal(fit.gains > 0, plan.active) and np.isfinite(fit.deviation).all()
        design(plan.gains, frame, profiles=fit.profiles, delays=fit.delays)


def test_other_plans_and_other_shapes_are_refused():
    with pytest.raises(ValueError, match="not wideband"):
        mmimo.estimate_profiles(np.ones((2, 4, 2)), mmimo.design_pilots([1, 1], 2, 0.1))
    with pytest.raises(ValueError, match=r"must be \(frames, 192, antennas, 1\)"):
        mmimo.estimate_gains(np.ones((2, 4, 1)), design(GAINS))

"""The paper's setting on each kind of channel, always with default settings."""

import numpy as np
import pytest

import mmimo
from helpers import shared_data
from uplink import GAINS, data_through, errors, honest_error, paper_plan, pilots_through, umi

LATER = slice(100, 200)


def estimate(plan, h, method, **options):
    return mmimo.make_estimator(plan, h.shape[-2], method, **options).estimate(
        pilots_through(h, plan)
    )


@pytest.mark.parametrize("design", ["optimal", "constant_modulus"])
@pytest.mark.parametrize(
    ("speed", "method", "most"),
    [(3, "tracking", 0.07), (30, "tracking", 0.23), (3, "auto", 0.04), (30, "auto", 0.135)],
)
def test_urban_channels(speed, method, most, design):
    h, plan = umi(speed), paper_plan(hopping=True, method=design)
    # Constant-modulus pilots cost tracking 7 % at 30 km/h.
    most *= 1.07 if (design, method) == ("constant_modulus", "tracking") else 1
    assert honest_error(estimate(plan, h, method), h, GAINS, LATER) < most


def test_a_planar_array_may_be_named():
    h, plan = umi(30), paper_plan(hopping=True)
    assert honest_error(estimate(plan, h, "auto", array_shape=(16, 8)), h, GAINS, LATER) < 0.135


@pytest.mark.parametrize("method", ["tracking", "auto"])
def test_walking_users(method):
    h, plan = mmimo.TimeVaryingFading(GAINS, 128, 0.0097).draw(200), paper_plan(hopping=True)
    assert honest_error(estimate(plan, h, method), h, GAINS, LATER) < 0.075


def test_learned_beams_come_near_the_joint_lmmse_with_true_covariances():
    fading, plan, last = mmimo.ScatteringFading(GAINS, 128, 10), paper_plan(), slice(500, None)
    h = fading.draw(600)
    best = estimate(plan, h, "spatial", form="joint", covariances=fading.covariances)
    learned = honest_error(estimate(plan, h, "spatial"), h, GAINS, last)
    assert 1 < learned / honest_error(best, h, GAINS, last, within_db=0.1) < 1.05


@pytest.mark.parametrize(("snr_db", "most"), [(10, 0.07), (20, 0.01)])
def test_data_aided(snr_db, most):
    h, plan = mmimo.RayleighFading(GAINS, 128).draw(10), paper_plan(snr_db)
    estimator = mmimo.make_estimator(plan, 128, "data_aided")
    result = estimator.estimate(pilots_through(h, plan), data=data_through(h, plan, 184))
    assert honest_error(result, h, GAINS) < most


@pytest.mark.parametrize("hopping", [False, True])
@pytest.mark.parametrize("channel", ["independent", "techtile"])
def test_auto_does_no_harm(channel, hopping):
    if channel == "independent":
        h, plan = mmimo.RayleighFading(GAINS, 128).draw(200), paper_plan(hopping=hopping)
    else:
        h = np.load(shared_data("channels/techtile_42x8.npz"))["h"]
        gains = (abs(h) ** 2).mean(axis=(0, 1), dtype=float)
        plan = mmimo.design_pilots(gains, 4, gains.max() / 10, hopping=hopping)
    plain = errors(estimate(plan, h, "lmmse"), h, plan.gains, LATER)[0]
    assert honest_error(estimate(plan, h, "auto"), h, plan.gains, LATER) < 1.03 * plain

import numpy as np
import pytest

import mmimo
from uplink import honest_error, pilots_through

GAINS, M = np.linspace(1, 0.3, 6), 24
PLAN = mmimo.design_pilots(GAINS, 3, 0.05, method="constant_modulus", hopping=True)


def error(h, frames=slice(None), within_db=0.2, **options):
    result = mmimo.make_estimator(PLAN, M, "spatial", **options).estimate(pilots_through(h, PLAN))
    return honest_error(result, h, GAINS, frames, within_db)


@pytest.mark.parametrize("form", ["beams", "full", "joint"])
def test_white_covariances_give_the_papers_estimate(form):
    Y = pilots_through(mmimo.RayleighFading(GAINS, M).draw(5), PLAN)
    white = GAINS[:, None, None] * np.eye(M)
    actual = mmimo.make_estimator(PLAN, M, "spatial", form=form, covariances=white).estimate(Y)
    expected = mmimo.make_estimator(PLAN, M).estimate(Y)
    assert np.allclose(actual.h, expected.h, atol=1e-4)
    assert np.allclose(actual.error_var, expected.error_var, rtol=1e-4)


def test_the_joint_form_is_the_best_and_all_beat_the_floor():
    fading = mmimo.ScatteringFading(GAINS, M, 5)
    h = fading.draw(1000)
    joint, full, beams = (
        error(h, form=form, covariances=fading.covariances) for form in ("joint", "full", "beams")
    )
    assert joint < min(full, beams) and max(full, beams) < 0.8 * PLAN.bound


def test_learned_full_covariances_help_where_the_antennas_are_in_no_order():
    order = np.random.default_rng(0).permutation(M)
    h, last = mmimo.ScatteringFading(GAINS, M, 5).draw(1300)[:, order], slice(1024, None)
    assert error(h, last, 2.5, form="joint") < 0.8 * error(h, last, 1.5)


def test_the_joint_form_has_a_size_limit():
    with pytest.raises(ValueError, match="the limit is 4096"):
        mmimo.make_estimator(PLAN, 2048, "spatial", form="joint")

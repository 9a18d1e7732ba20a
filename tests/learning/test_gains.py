import dataclasses

import numpy as np
import pytest

import mmimo
from mmimo.learning.gains import fit_gains, scatter_of
from uplink import GAINS, paper_plan, pilots_through


def error_db(found, true):
    return abs(10 * np.log10(found / true))


@pytest.mark.parametrize("hopping", [False, True])
def test_200_frames_of_the_papers_setting(hopping):
    plan = paper_plan(method="constant_modulus", hopping=hopping)
    Y = pilots_through(mmimo.RayleighFading(GAINS, 128).draw(200), plan, first=7)
    found = mmimo.estimate_gains(Y, plan, 7)
    assert np.median(error_db(found, GAINS)) < 0.15
    unaware = dataclasses.replace(plan, gains=np.ones(32))
    assert np.array_equal(mmimo.estimate_gains(Y, unaware, 7), found)


def test_the_standard_errors_are_honest():
    plan = paper_plan(method="constant_modulus")
    fading = mmimo.RayleighFading(GAINS, 128)
    scores = []
    for seed in range(10):
        fit = fit_gains(*scatter_of(pilots_through(fading.draw(50), plan, seed=seed)), plan, 0.1)
        scores += list((fit.gains - GAINS) / fit.deviation)
    assert np.std(scores) == pytest.approx(1, abs=0.15)


def test_tiny_gains_far_apart_with_ofdm_an_idle_user_and_a_nan():
    gains = np.array([1, 1e-2, 1e-4, 0.3, 0.5]) * 1e-12
    plan = mmimo.design_pilots(
        [1e-12] * 5, 3, 1e-18, method="constant_modulus", active=[1, 1, 1, 0, 1]
    )
    Y = pilots_through(mmimo.RayleighFading(gains, 64).draw(400).reshape(100, 4, 64, 5), plan)
    Y[3, 0, 0, 0] = np.nan
    found = mmimo.estimate_gains(Y, plan)
    assert found[3] == 0 and error_db(found[[0, 1, 4]], gains[[0, 1, 4]]).max() < 0.3
    assert 0 < found[2] < 1e-14


@pytest.mark.parametrize(
    ("plan", "cause"),
    [
        (lambda: paper_plan(method="reuse"), "only 16 combinations.*constant_modulus"),
        (lambda: paper_plan(method="reuse", hopping=True), "only 16 combinations"),
        (lambda: mmimo.design_pilots(GAINS, 4, 0.1), "at least 7 pilot symbols"),
    ],
)
def test_pilots_that_cannot_tell_are_refused(plan, cause):
    made = plan()
    with pytest.raises(ValueError, match=cause):
        mmimo.estimate_gains(np.ones((5, 8, made.n_pilots)), made)


@pytest.mark.parametrize(
    "Y", [np.ones((0, 8, 16)), np.ones((5, 8, 15)), np.full((2, 8, 16), np.nan)]
)
def test_samples_that_cannot_tell_are_refused(Y):
    with pytest.raises(ValueError, match="Y"):
        mmimo.estimate_gains(Y, paper_plan(method="constant_modulus"))


def test_a_given_noise_replaces_the_plans():
    gains = np.array([1, 0.5, 0.2])
    plan = mmimo.design_pilots(gains, 3, 0.5)
    Y = pilots_through(mmimo.RayleighFading(gains, 64).draw(200), plan)
    found = mmimo.estimate_gains(Y, dataclasses.replace(plan, noise_var=0.01), noise_var=0.5)
    np.testing.assert_allclose(found, gains, rtol=0.1)

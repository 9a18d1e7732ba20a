import numpy as np
import pytest
from scipy.special import j0

import mmimo
from helpers import relative_error

GAINS = np.array([2.0, 0.5])
MODELS = [
    lambda: mmimo.RayleighFading(GAINS, 64, seed=1),
    lambda: mmimo.TimeVaryingFading(GAINS, 64, 0.1, seed=1),
    lambda: mmimo.ScatteringFading(GAINS, 64, 10, seed=1),
]


@pytest.mark.parametrize("make", MODELS)
def test_each_user_has_its_gain_and_pieces_equal_the_whole(make):
    whole, fading = make().draw(700), make()
    np.testing.assert_allclose((abs(whole) ** 2).mean(axis=(0, 1)), GAINS, rtol=0.05)
    assert relative_error(np.concatenate([fading.draw(n) for n in (1, 299, 400)]), whole) < 1e-4
    fading.rewind()
    assert relative_error(fading.draw(5), whole[:5]) < 1e-4


def test_time_varying_fading_has_clarkes_correlation():
    h = mmimo.TimeVaryingFading(GAINS, 256, [0.02, 0.1]).draw(600) / np.sqrt(GAINS)
    for lag in (1, 4, 15):
        measured = (h[lag:] * h[:-lag].conj()).mean(axis=(0, 1))
        np.testing.assert_allclose(measured, j0(2 * np.pi * np.array([0.02, 0.1]) * lag), atol=0.05)


def test_scattering_fills_a_share_of_the_array_that_grows_with_the_spread():
    def rank(spread):
        h = mmimo.ScatteringFading([1.0], 64, spread).draw(1000)[..., 0]
        powers = np.linalg.svd(h, compute_uv=False) ** 2
        return powers.sum() ** 2 / (powers**2).sum()

    assert 1 < rank(1) < rank(10) / 3 < 64 / 6

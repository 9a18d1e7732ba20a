import numpy as np
import pytest
from scipy.special import j0

import mmimo
from helpers import relative_error


def test_each_user_has_its_gain_and_delay_spread():
    fading = mmimo.ClusteredFading([2, 0.5], 8, [50e-9, 400e-9], doppler=0.5, seed=1)
    powers = (abs(fading.amplitudes(0, 7.3 * np.arange(2000))) ** 2).mean(axis=(0, 1))
    gains = powers.sum(axis=1)
    first, second = ((powers * fading.delays**n).sum(axis=1) / gains for n in (1, 2))
    np.testing.assert_allclose(gains, [2, 0.5], rtol=0.05)
    np.testing.assert_allclose(np.sqrt(second - first**2), [50e-9, 400e-9], rtol=0.05)


def test_over_many_users_the_correlation_in_time_is_clarkes():
    h = mmimo.ClusteredFading(np.ones(300), 4, doppler=0.05).draw(60)
    for lag in (1, 4, 12):
        measured = (h[lag:] * h[:-lag].conj()).mean() / (abs(h) ** 2).mean()
        assert measured == pytest.approx(j0(2 * np.pi * 0.05 * lag), abs=0.06)


@pytest.mark.parametrize(("shape", "grid"), [(None, (32, 1)), ((8, 4), (8, 4))])
def test_without_a_spread_each_user_is_a_plane_wave_on_the_array(shape, grid):
    h = mmimo.ClusteredFading(np.ones(20), 32, spread_deg=0, array_shape=shape).draw(1)[0]
    h = h.T.reshape(20, *grid)
    across = np.angle(h[:, 1:] / h[:, :-1]).reshape(20, -1) / np.pi
    assert across.std(axis=1).max() < 1e-4 and 0.5 < abs(across).max() < np.sin(np.radians(60))
    if shape:
        down = np.angle(h[..., 1:] / h[..., :-1]).reshape(20, -1) / np.pi
        assert down.std(axis=1).max() < 1e-4 and -0.35 < down.min() < down.max() < 0


def test_the_angular_spread_is_as_asked():
    fading = mmimo.ClusteredFading(np.ones(200), 2, spread_deg=10, doppler=0.5)
    h = fading.draw(300)
    correlations = (h[:, 1] * h[:, 0].conj()).mean(axis=0) / (abs(h) ** 2).mean(axis=(0, 1))
    cosines = np.sqrt(1 - (np.angle(correlations) / np.pi) ** 2)
    spreads = np.degrees(np.sqrt(-2 * np.log(abs(correlations))) / (np.pi * cosines))
    assert np.median(spreads) == pytest.approx(10, rel=0.15)


def test_pieces_equal_the_whole_and_further_users_change_nobody():
    whole = mmimo.ClusteredFading([1, 1, 1], 4, seed=3).draw_at([-1e6, 2e6], 9)
    fading = mmimo.ClusteredFading([1, 1], 4, seed=3)
    pieces = np.concatenate([fading.draw_at([-1e6, 2e6], n) for n in (1, 8)])
    assert relative_error(pieces, whole[..., :2]) < 1e-6

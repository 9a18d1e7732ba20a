import numpy as np

import mmimo
from helpers import gaussian, relative_error


def test_with_orthogonal_pilots_of_unequal_energy_it_is_the_lmmse_estimate():
    gains, powers = np.array([1, 0.5, 0.2]), np.array([4, 0.5, 2])
    X = np.eye(3) * np.sqrt(powers)
    plan, Y = mmimo.PilotPlan(X, gains, powers, 0.3), gaussian(np.random.default_rng(0), 2, 5, 3)
    expected = Y @ np.linalg.solve((X * gains) @ X.T + 0.3 * np.eye(3), X * gains)
    h = mmimo.make_estimator(plan, 5, "conventional").estimate(Y).h
    assert relative_error(h, expected) < 1e-5

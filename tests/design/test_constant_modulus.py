import numpy as np
import pytest
from hypothesis import given, settings

from mmimo import PAPER_GAINS, design_pilots, reference
from problems import problems


@pytest.mark.parametrize("n_pilots", range(1, 33))
def test_flat_pilots_come_near_the_bound_on_the_papers_gains(n_pilots):
    plan = design_pilots(PAPER_GAINS, n_pilots, 0.1, method="constant_modulus")
    np.testing.assert_allclose(abs(plan.pilots) ** 2, 1 / n_pilots, rtol=1e-12)
    assert reference.wsmse(plan.pilots, PAPER_GAINS, 0.1) - plan.bound < 1e-4
    if n_pilots**2 - n_pilots + 1 >= 32:  # then the gains can be learned
        assert np.linalg.matrix_rank(abs(plan.pilots.conj().T @ plan.pilots) ** 2, 1e-6) == 32


@settings(max_examples=20)
@given(problems(most_users=12))
def test_pilots_are_flat_at_their_power_whatever_the_gains(setting):
    plan = design_pilots(*setting, "constant_modulus")
    np.testing.assert_allclose(abs(plan.pilots) ** 2 / setting.powers, 1 / setting.n_pilots)
    assert plan.papr_db.max() < 1e-9
    assert plan.gap < 1e-3

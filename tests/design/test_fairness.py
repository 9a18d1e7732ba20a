import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mmimo import PAPER_GAINS, PilotPlan, design_pilots
from problems import energies, problems


def test_the_papers_objective_loses_its_weakest_users():
    plan = design_pilots(PAPER_GAINS, 16, 0.1)
    assert plan.nmse.max() == pytest.approx(0.98, abs=0.005)
    assert plan.unestimated.tolist() == np.flatnonzero(PAPER_GAINS < 0.1).tolist()


@pytest.mark.parametrize("method", ["optimal", "constant_modulus"])
def test_power_control_brings_the_weakest_user_to_what_it_gets_alone(method):
    plan = design_pilots(PAPER_GAINS, 16, 0.1, method=method, power_control=True)
    assert plan.nmse.max() == pytest.approx(0.1 / (0.1 + PAPER_GAINS.min()), abs=1e-3)
    assert not plan.unestimated.size
    assert method == "optimal" or plan.papr_db.max() < 1e-9


def test_at_high_snr_everyone_nears_the_floor():
    plan = design_pilots(PAPER_GAINS, 16, 1e-6, power_control=True)
    np.testing.assert_allclose(plan.nmse, 1 - 16 / 32, atol=1e-4)


@settings(max_examples=30)
@given(
    problems(most_users=8), st.sampled_from(["optimal", "constant_modulus", "reuse", "iterative"])
)
def test_it_keeps_the_limits_and_never_harms_the_worst_user(setting, method):
    plan = design_pilots(*setting, method, power_control=True)
    assert (plan.powers <= setting.powers).all()
    assert np.array_equal(plan.power_limits, setting.powers)
    np.testing.assert_allclose(energies(plan.pilots), plan.powers, rtol=1e-12)
    assert plan.nmse.max() <= design_pilots(*setting, method).nmse.max() + 1e-9


def test_no_powers_on_a_grid_do_better():
    gains = [1, 0.1, 0.4]
    plan = design_pilots(gains, 2, 0.05, method="reuse", power_control=True)
    shapes = plan.pilots / np.sqrt(plan.powers)
    for powers in itertools.product(np.linspace(0.1, 1, 10), repeat=3):
        other = PilotPlan(shapes * np.sqrt(powers), gains, powers, 0.05)
        assert plan.nmse.max() <= other.nmse.max() + 1e-9

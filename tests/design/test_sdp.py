import sys

import numpy as np
import pytest

from mmimo import PAPER_GAINS, design_pilots, relaxed_bound

GAINS = PAPER_GAINS[:4]


@pytest.fixture
def solver():
    pytest.importorskip("cvxpy", reason="the extra CVXPY is absent")


@pytest.mark.parametrize("scale", [1, 1e-12])
def test_the_relaxation_is_tight_for_one_symbol(solver, scale):
    setting = (GAINS * scale, 1, 0.1 * scale, [1, 2, 3, 4])
    plan = design_pilots(*setting, "sdp")
    np.testing.assert_allclose(abs(plan.pilots[0]) ** 2, [1, 2, 3, 4])
    assert relaxed_bound(*setting) == pytest.approx(plan.bound, abs=1e-6)


def test_for_as_many_symbols_as_users_it_is_loose_and_the_pilots_are_orthogonal(solver):
    plan = design_pilots(GAINS, 4, 0.1, method="sdp")
    np.testing.assert_allclose(plan.pilots.conj().T @ plan.pilots, np.eye(4), atol=1e-14)
    assert (relaxed_bound(GAINS, 4, 0.1), plan.wsmse) == pytest.approx((0.220, 0.380), abs=5e-4)


def test_it_confirms_the_bound_where_no_user_dominates(solver):
    assert relaxed_bound(PAPER_GAINS, 8, 0.1) == pytest.approx(0.762722, abs=2e-6)


def test_elsewhere_it_says_why_there_are_no_pilots():
    with pytest.raises(ValueError, match=r"rank 2, so no rank-one.*optimal"):
        design_pilots(GAINS, 2, 0.1, method="sdp")
    with pytest.raises(ValueError, match="too large"):
        relaxed_bound(np.ones(1024), 256, 0.1)


def test_without_cvxpy_it_says_how_to_keep_numpy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(ImportError, match=f"numpy=={np.__version__}"):
        design_pilots(GAINS, 1, 0.1, method="sdp")

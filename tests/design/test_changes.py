import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mmimo import PAPER_GAINS, design_pilots, reference, update_user
from problems import problems


@given(problems(spreads_db=(0, 3, 20)), st.integers(0, 99), st.booleans())
def test_a_change_is_one_solution_of_16_and_moves_no_one_else(setting, user, joins):
    gains, n_pilots, noise_var, powers = setting
    user %= gains.size
    others = np.arange(gains.size) != user
    before = design_pilots(*setting, active=others | (not joins))
    after = update_user(before, user, active=True, gain=3 * gains[user])
    assert np.array_equal(after.pilots[:, others], before.pilots[:, others])
    assert after.gains[user] == 3 * gains[user] and after.active.all()
    literal = before.pilots.copy()
    literal[:, user] = reference.update_pilot(literal, after.gains, powers, noise_var, user)
    assert after.wsmse == pytest.approx(reference.wsmse(literal, after.gains, noise_var), abs=1e-9)
    best = design_pilots(after.gains, n_pilots, noise_var, powers)
    assert after.gap == pytest.approx(after.wsmse - best.wsmse, abs=1e-11)


@pytest.mark.parametrize("method", ["optimal", "constant_modulus"])
def test_a_user_leaves_and_comes_back(method):
    plan = design_pilots(PAPER_GAINS, 16, 0.1, method=method, hopping=True)
    gone = update_user(plan, 3, active=False)
    assert not gone.pilots[:, 3].any() and gone.gap > 1e-3
    assert np.array_equal(np.delete(gone.pilots_at(5), 3, 1), np.delete(plan.pilots_at(5), 3, 1))
    back = update_user(gone, 3, active=True)
    assert back.gap < 1e-6
    assert method == "optimal" or back.papr_db.max() < 1e-9


def test_users_who_join_one_by_one_are_orthogonal_while_there_is_room():
    plan = design_pilots([1, 0.1, 0.5], 3, 0.1, active=[False] * 3)
    for user in range(3):
        plan = update_user(plan, user, active=True)
    np.testing.assert_allclose(plan.pilots.conj().T @ plan.pilots, np.eye(3), atol=1e-12)


def test_bad_changes_are_named():
    plan = design_pilots([1, 1], 1, 0.1)
    with pytest.raises(ValueError, match="user is 2"):
        update_user(plan, 2, active=False)
    with pytest.raises(ValueError, match="gain is -1"):
        update_user(plan, 0, gain=-1)

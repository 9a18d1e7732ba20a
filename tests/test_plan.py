import dataclasses
import json
import pickle

import numpy as np
import pytest
from hypothesis import given

from helpers import relative_error, shared_data
from mmimo import PAPER_GAINS, PilotPlan, design_pilots, reference
from problems import problems, random_pilots


def test_the_built_in_gains_are_the_papers():
    assert PAPER_GAINS.tolist() == np.loadtxt(shared_data("paper_gains.txt")).tolist()


@given(problems())
def test_any_pilots_give_the_references_combiners_and_errors(setting):
    gains, n_pilots, noise_var, powers = setting
    pilots = random_pilots(np.random.default_rng(0), n_pilots, powers)
    plan, users = PilotPlan(pilots, gains, powers, noise_var), range(gains.size)
    combiners = [reference.combiner(pilots, gains, noise_var, k) for k in users]
    errors = [reference.minimum_error(pilots, gains, noise_var, k, 1) for k in users]
    assert relative_error(plan.combiners, np.transpose(combiners)) < 1e-9
    np.testing.assert_allclose(plan.nmse, errors / gains, atol=1e-10)
    np.testing.assert_allclose(plan.weights, 1, rtol=1e-7)
    assert plan.wsmse == pytest.approx(reference.wsmse(pilots, gains, noise_var), abs=1e-10)


def test_tiny_errors_keep_their_digits():
    plan = design_pilots([1, 0.5], 2, 1e-20)
    np.testing.assert_allclose(plan.nmse, [1e-20, 2e-20], rtol=1e-9)
    assert plan.bound == pytest.approx(1.5e-20, rel=1e-9, abs=0)


def test_idle_users_send_nothing_and_do_not_count():
    active = np.array([True, False, True, True, False])
    plan = design_pilots([1, 9, 0.5, 0.7, 9], 2, 0.1, active=active)
    alone = design_pilots([1, 0.5, 0.7], 2, 0.1)
    assert (plan.wsmse, plan.bound) == pytest.approx((alone.wsmse, alone.bound))
    for values in (plan.pilots, plan.combiners, plan.weights, plan.data_powers):
        assert not values[..., ~active].any()
    assert design_pilots([1, 1], 2, 0.1, active=[False, False]).wsmse == 0


def test_peak_to_mean_power():
    pilots = np.array([[1, 0.5], [0, 0.5j], [0, -0.5], [0, 0.5]])
    assert PilotPlan(pilots, [1, 1], 1.0, 0.1).papr_db == pytest.approx([6.0206, 0], abs=1e-4)


def test_pilots_change_with_the_frame_only_when_hopping():
    fixed, hopping = (design_pilots([1, 0.5, 0.7], 2, 0.1, hopping=flag) for flag in (False, True))
    assert np.array_equal(fixed.pilots_at(2**62), fixed.pilots)
    assert not np.allclose(hopping.pilots_at(1), hopping.pilots_at(0))
    assert np.array_equal(hopping.pilots_at(1 + hopping.period * 2**50), hopping.pilots_at(1))
    assert hopping != fixed


def test_a_plan_cannot_be_changed_and_leaves_its_arguments_alone():
    gains = np.array([1.0, 0.5, 0.2])
    made = design_pilots(gains, 2, 0.1)
    gains[0] = 7
    for plan in (made, pickle.loads(pickle.dumps(made))):
        assert plan == made and plan.gains[0] == 1
        with pytest.raises(dataclasses.FrozenInstanceError):
            plan.noise_var = 1
        for name in ("pilots", "gains", "powers", "active", "combiners", "weights", "nmse"):
            with pytest.raises(ValueError, match="read-only"):
                getattr(plan, name)[0] = 0


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"pilots": np.eye(3)}, r"pilots has shape \(3, 3\)"),
        ({"pilots": 2 * np.eye(2)}, "has energy 4"),
        ({"pilots": np.full((2, 2), np.nan)}, "has energy nan"),
        ({"hops": np.zeros((4, 3))}, "hops has shape"),
        ({"names": ["a"]}, "list of 2 names"),
        ({"names": ["a", "\x1b[2J"]}, "control codes"),
        ({"power_limits": 0.5}, "must not exceed"),
    ],
)
def test_fields_that_do_not_fit_are_named(change, named):
    with pytest.raises(ValueError, match=named):
        PilotPlan(**{"pilots": np.eye(2), "gains": [1, 1], "powers": 1.0, "noise_var": 1, **change})


def test_a_plan_in_a_legacy_code_page_does_not_garble_names_silently(tmp_path):
    names, path = ("Łukasz", "Žofie"), tmp_path / "plan.json"
    design_pilots([1, 0.5], 2, 0.1, names=names).save(path)
    path.write_text(json.dumps(json.loads(path.read_text()), ensure_ascii=False), "cp1250")
    with pytest.warns(UserWarning, match="Windows-1252.*'£ukasz'.*--encoding"):
        PilotPlan.load(path)
    assert PilotPlan.load(path, encoding="cp1250").names == names

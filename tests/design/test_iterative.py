import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import simd_path
from mmimo import PAPER_GAINS, design_pilots, reference
from mmimo.core.kernel import native
from problems import energies, problems, random_pilots

STARTS = ("dft", "reuse", "random")


def papers(**options):
    return design_pilots(PAPER_GAINS, 16, 0.1, method="iterative", **options)


@settings(max_examples=100)
@given(problems(), st.sampled_from(STARTS))
def test_no_update_makes_it_worse(setting, init):
    plan = design_pilots(*setting, "iterative", init=init, max_sweeps=9, tol=0)
    start = design_pilots(*setting, "iterative", init=init, max_sweeps=0)
    assert plan.history.size == 1 + 9 * plan.n_users
    assert np.diff(plan.history).max() < 1e-11
    assert plan.history[[0, -1]] == pytest.approx([start.wsmse, plan.wsmse], abs=1e-10)
    np.testing.assert_allclose(energies(plan.pilots), setting.powers, rtol=1e-12)


@pytest.mark.parametrize("path", native.simd_paths())
@given(setting=problems(spreads_db=(0, 3, 20)), init=st.sampled_from(STARTS))
@settings(max_examples=25)
def test_each_update_gains_what_the_literal_one_does(path, setting, init):
    """Eigenvalues repeat, so the objectives are compared, and not the vectors."""
    gains, _, noise_var, powers = setting
    pilots = design_pilots(*setting, "iterative", init=init, max_sweeps=0).pilots.copy()
    for user in range(min(gains.size, 4)):
        literal = pilots.copy()
        literal[:, user] = reference.update_pilot(pilots, gains, powers, noise_var, user)
        with simd_path(path):
            history = native.update_pilots(pilots, gains, powers, noise_var, np.array([user]))
        found = [history[1], reference.wsmse(pilots, gains, noise_var)]
        assert found == pytest.approx([reference.wsmse(literal, gains, noise_var)] * 2, abs=1e-9)


@pytest.mark.parametrize("path", native.simd_paths())
@pytest.mark.parametrize(("n_pilots", "n_users"), [(2, 3), (7, 12), (9, 20), (16, 32), (33, 41)])
def test_whole_sweeps_equal_the_reference(path, n_pilots, n_users):
    rng = np.random.default_rng(n_pilots)
    gains, powers = rng.uniform(0.1, 1, (2, n_users))
    start = random_pilots(rng, n_pilots, powers)
    with simd_path(path):
        plan = design_pilots(gains, n_pilots, 0.1, powers, "iterative", init=start, max_sweeps=2)
    literal = reference.algorithm_one(start, gains, powers, 0.1, max_sweeps=2)
    assert plan.wsmse == pytest.approx(reference.wsmse(literal, gains, 0.1), abs=1e-10)


def test_the_papers_start_is_a_saddle_and_the_truncated_dft_is_not():
    assert papers(init="reuse").wsmse == pytest.approx(0.54905, abs=5e-6)
    start = papers(max_sweeps=0)
    literal = reference.algorithm_one(start.pilots, PAPER_GAINS, start.powers, 0.1, 10, tol=0)
    literal_gap = reference.wsmse(literal, PAPER_GAINS, 0.1) - start.bound
    assert papers(max_sweeps=10, tol=0).gap == pytest.approx(literal_gap, rel=1e-3)
    assert papers().gap < 1e-6


@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-5, 1e-6, 1e-7, 1e-9])
def test_it_stops_after_the_first_sweep_that_gains_less_than_tol(tol):
    gained = -np.diff(papers(tol=tol).history[::32])
    assert gained[-1] < tol <= gained[:-1].min(initial=1)


def test_the_starts():
    dft = np.fft.fft(np.eye(32))[:16] / 4
    np.testing.assert_allclose(papers(max_sweeps=0).pilots, dft, atol=1e-14)
    np.testing.assert_allclose(papers(max_sweeps=0, init=9 * dft).pilots, dft, atol=1e-14)
    assert papers(init="random", seed=1) == papers(init="random", seed=1) != papers(init="random")


@given(problems())
def test_reuse_equals_the_reference(setting):
    expected = reference.reused_pilots(setting.n_pilots, setting.powers)
    np.testing.assert_allclose(design_pilots(*setting, "reuse").pilots, expected, atol=1e-12)


def test_the_kernel_refuses_what_it_would_overrun():
    pilots, ones = np.eye(2, dtype=complex), np.ones(2)
    with pytest.raises(ValueError, match="out of range"):
        native.update_pilots(pilots, ones, ones, 0.1, np.array([2]))
    with pytest.raises(ValueError, match="gains has the wrong shape"):
        native.update_pilots(pilots, np.ones(1), ones, 0.1, np.array([0]))
    with pytest.raises(ValueError, match="positive and finite"):
        native.optimal_pilots(np.array([1, np.nan]), ones, 1, 0)

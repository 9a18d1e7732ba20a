import numpy as np
import pytest
from hypothesis import example, given, settings

from mmimo import PAPER_GAINS, PilotPlan, design_pilots, make_estimator, reference
from problems import Setting, energies, problems, random_pilots

# N, SNR in dB; reuse with the conventional estimator, with LMMSE; the bound. From a separate
# prototype, for the paper's gains.
TABLE = [
    (1, 10, 22.955012, 0.968958, 0.968958),
    (8, 10, 2.572566, 0.762933, 0.762722),
    (16, 0, 0.789304, 0.766907, 0.758724),
    (16, 3, 0.758028, 0.686037, 0.674782),
    (16, 10, 1.043617, 0.556559, 0.548423),
    (16, 20, 2.486421, 0.506581, 0.505305),
    (24, 10, 0.582370, 0.398526, 0.360367),
    (32, 10, 0.267233, 0.267233, 0.267233),
]


def bound_by_hand(gains, n_pilots, noise_var, powers):
    left, levels = sorted(gains * powers), []
    while left and left[-1] > sum(left) / (n_pilots - len(levels)):
        levels.append(left.pop())
    if left:
        levels += [sum(left) / (n_pilots - len(levels))] * (n_pilots - len(levels))
    return 1 - sum(level / (level + noise_var) for level in levels) / len(gains)


@pytest.mark.parametrize(("n_pilots", "snr_db", "conventional", "lmmse", "bound"), TABLE)
def test_the_papers_gains_to_six_digits(n_pilots, snr_db, conventional, lmmse, bound):
    noise_var = 10 ** (-snr_db / 10)
    reuse = design_pilots(PAPER_GAINS, n_pilots, noise_var, method="reuse")
    best = design_pilots(PAPER_GAINS, n_pilots, noise_var)
    naive = [
        reference.conventional_error(reuse.pilots, PAPER_GAINS, noise_var, k, 1) for k in range(32)
    ]
    found = [np.mean(naive / PAPER_GAINS), reuse.wsmse, reuse.bound, best.wsmse]
    assert found == pytest.approx([conventional, lmmse, bound, bound], abs=5e-7)
    claimed = make_estimator(reuse, 1, "conventional").estimate(np.zeros((1, 1, n_pilots)))
    np.testing.assert_allclose(claimed.error_var[0], naive, rtol=1e-6)


@settings(max_examples=300)
@given(problems(most_users=48, most_pilots=40))
@example(Setting(np.ones(32), 16, 0.1, np.ones(32)))
@example(Setting(np.array([1, 1, 1e-6, 1e-6, 1e-6]), 3, 1e-6, np.ones(5)))
@example(Setting(np.array([2.0, 1, 1]), 2, 0.1, np.ones(3)))
@example(Setting(PAPER_GAINS * 1e-12, 16, 1e-13, np.ones(32)))
@example(Setting(PAPER_GAINS, 1, 0.1, np.ones(32)))
@example(Setting(PAPER_GAINS, 32, 0.1, np.ones(32)))
@example(Setting(PAPER_GAINS, 100, 0.1, np.ones(32)))
def test_it_reaches_the_bound_at_exactly_the_given_powers(setting):
    plan = design_pilots(*setting)
    assert plan.bound == pytest.approx(bound_by_hand(*setting), abs=1e-12)
    assert abs(plan.wsmse - plan.bound) < 1e-12
    assert abs(reference.wsmse(plan.pilots, plan.gains, plan.noise_var) - plan.bound) < 1e-9
    np.testing.assert_allclose(energies(plan.pilots), setting.powers, rtol=1e-14)


@given(problems(most_users=10))
def test_nothing_beats_the_bound(setting):
    gains, n_pilots, noise_var, powers = setting
    rng = np.random.default_rng(0)
    plans = [design_pilots(*setting, method) for method in ("reuse", "constant_modulus")]
    plans += [design_pilots(*setting, "iterative", init=i) for i in ("dft", "reuse", "random")]
    best = design_pilots(*setting).pilots
    for distance in (1e-4, 1e-2, 100):
        pilots = best + distance * random_pilots(rng, n_pilots, powers)
        pilots *= np.sqrt(powers / energies(pilots))
        plans.append(PilotPlan(pilots, gains, powers, noise_var))
    for plan in plans:
        assert plan.wsmse >= bound_by_hand(*setting) - 1e-12
        assert plan.gap == pytest.approx(plan.wsmse - bound_by_hand(*setting), abs=1e-12)


def test_a_thousand_users():
    gains = 10 ** np.random.default_rng(0).uniform(-6, 0, 1024)
    plan = design_pilots(gains, 256, 1e-3)
    assert plan.wsmse == pytest.approx(bound_by_hand(gains, 256, 1e-3, 1), abs=1e-12)


def test_enough_symbols_make_the_pilots_orthogonal():
    pilots = design_pilots([1, 1e-6, 0.3], 5, 0.1, [1, 2, 3]).pilots
    np.testing.assert_allclose(pilots.conj().T @ pilots, np.diag([1, 2, 3]), atol=1e-14)


@pytest.mark.parametrize("gains", [PAPER_GAINS, np.ones(32)])
def test_no_two_users_get_the_same_pilot(gains):
    pilots = design_pilots(gains, 16, 0.1).pilots
    assert (abs(pilots.conj().T @ pilots) - np.eye(32)).max() < 0.95


def test_the_pilots_follow_the_seed_and_not_the_noise():
    first = design_pilots(PAPER_GAINS, 16, 0.1, seed=1).pilots
    assert np.array_equal(first, design_pilots(PAPER_GAINS, 16, 7.0, seed=1).pilots)
    assert not np.allclose(first, design_pilots(PAPER_GAINS, 16, 0.1, seed=2).pilots)

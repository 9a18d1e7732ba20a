"""The reference against Monte Carlo, brute force, and figures from a separate prototype."""

import ast
from pathlib import Path

import numpy as np
import pytest

from mmimo import PAPER_GAINS, reference
from problems import energies, random_pilots

GAINS, POWERS, NOISE = np.array([1, 0.5, 0.2, 0.05, 0.7]), np.array([1, 2, 0.5, 1, 3]), 0.3
PILOTS = random_pilots(np.random.default_rng(0), 3, POWERS)


def test_it_imports_only_numpy():
    for path in Path(reference.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                assert [alias.name for alias in node.names] == ["numpy"]
            if isinstance(node, ast.ImportFrom):
                assert node.level == 1


def test_users_send_the_conjugate_of_their_pilot():
    heard = reference.received(np.array([[2.0]]), np.array([[1j], [1]]), np.zeros((1, 2)))
    assert heard.tolist() == [[-2j, 2]]


@pytest.mark.parametrize(
    ("estimate", "error"),
    [
        (reference.estimate, reference.minimum_error),
        (reference.conventional_estimate, reference.conventional_error),
    ],
)
def test_errors_equal_those_measured(estimate, error):
    rng, n_antennas, n_draws = np.random.default_rng(1), 50, 300
    total = np.zeros(5)
    for _ in range(n_draws):
        h = reference.draw_channel(rng, n_antennas, GAINS)
        heard = reference.received(h, PILOTS, reference.draw_noise(rng, (n_antennas, 3), NOISE))
        total += energies(estimate(heard, PILOTS, GAINS, NOISE) - h)
    expected = [error(PILOTS, GAINS, NOISE, k, n_antennas) for k in range(5)]
    np.testing.assert_allclose(total / n_draws, expected, rtol=4 / np.sqrt(n_antennas * n_draws))


def test_equation_9_is_the_best_receiver_for_any_combiner():
    rng = np.random.default_rng(2)
    combiner = reference.draw_noise(rng, (3,), 1)
    best = reference.receiver(PILOTS, GAINS, NOISE, 1, combiner, 4)
    least = reference.error(PILOTS, GAINS, NOISE, 1, combiner, best)
    assert least > reference.minimum_error(PILOTS, GAINS, NOISE, 1, 4)
    for _ in range(50):
        other = best + reference.draw_noise(rng, (4, 4), 1e-6)
        assert reference.error(PILOTS, GAINS, NOISE, 1, combiner, other) > least


@pytest.mark.parametrize("user", range(5))
def test_equation_12_makes_the_receiver_the_identity_and_reaches_13(user):
    combiner = reference.combiner(PILOTS, GAINS, NOISE, user)
    receiver = reference.receiver(PILOTS, GAINS, NOISE, user, combiner, 4)
    np.testing.assert_allclose(receiver, np.eye(4), atol=1e-12)
    assert reference.error(PILOTS, GAINS, NOISE, user, combiner, receiver) == pytest.approx(
        reference.minimum_error(PILOTS, GAINS, NOISE, user, 4)
    )


def test_no_other_pilot_beats_equation_16():
    rng, pilots = np.random.default_rng(3), PILOTS.copy()
    best = pilots[:, 1] = reference.update_pilot(PILOTS, GAINS, POWERS, NOISE, 1)
    assert energies(best) == pytest.approx(POWERS[1])
    least = reference.wsmse(pilots, GAINS, NOISE)
    for distance in [1e-4, 100] * 100:
        other = best + reference.draw_noise(rng, (3,), distance)
        pilots[:, 1] = other * np.sqrt(POWERS[1] / energies(other))
        assert reference.wsmse(pilots, GAINS, NOISE) > least


def test_algorithm_one_stops_on_a_saddle_from_the_papers_start():
    powers = np.ones(32)
    start = reference.reused_pilots(16, powers)
    found = reference.algorithm_one(start, PAPER_GAINS, powers, 0.1)
    assert reference.wsmse(start, PAPER_GAINS, 0.1) == pytest.approx(0.556559, abs=5e-7)
    assert reference.wsmse(found, PAPER_GAINS, 0.1) == pytest.approx(0.54905, abs=5e-6)

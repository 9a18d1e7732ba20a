"""Pilots with a flat envelope: only their phases are optimised."""

import numpy as np

from mmimo.bound import optimal_spectrum
from mmimo.design.descent import Objective, affordable_steps, descend
from mmimo.design.problem import Design, Problem
from mmimo.design.reuse import design_reuse

MAX_STEPS = 600
CLOSE_ENOUGH = 1e-7
# A user this far above the shared level is orthogonal to the rest, and more would only slow us.
MAX_DOMINANCE = 1e4
# The least eigenvalue of |X^H X|^2, for unit pilots, below which the barrier is brought in; and the
# most WSMSE that the barrier may cost.
MIN_INDEPENDENCE = 1e-4
BARRIER_COST = 5e-5


def design_constant_modulus(problem: Problem) -> Design:
    """Minimises tr A^-1 over the phases, from a random start.

    The matrices x_k x_k^H come out linearly independent wherever K <= N^2 - N + 1, which is what
    learning the gains needs.
    """
    n_pilots, n_users = shape = (problem.n_pilots, problem.n_users)
    if n_users <= n_pilots or n_pilots == 1:
        return design_reuse(problem)
    start = np.random.default_rng(problem.seed).uniform(-np.pi, np.pi, shape)
    excess = _excess(problem)
    steps = affordable_steps(*shape, MAX_STEPS)
    phases = descend(excess, start, steps, CLOSE_ENOUGH)
    if n_users <= n_pilots**2 - n_pilots + 1 and not _independent(phases):
        # Step back a little: at exact dependence the barrier has no slope.
        phases = descend(_with_barrier(excess), phases + 0.01 * start, steps)
    return Design(problem.at_full_power(np.exp(1j * phases)))


def _excess(problem: Problem) -> Objective:
    """(tr A^-1 - its least value) (1 + noise) / K, in units of the level that users share.

    It is at least ``wsmse - bound``, and unlike that it does not vanish at high SNR.
    """
    spectrum = optimal_spectrum(problem.energies, problem.n_pilots)
    level = spectrum[-1]
    amplitudes = np.sqrt(np.minimum(problem.energies / level, MAX_DOMINANCE) / problem.n_pilots)
    noise = min(problem.noise_var / level, 10.0)  # nor at low SNR
    least = np.sum(1 / (np.minimum(spectrum / level, MAX_DOMINANCE) + noise))
    scale = (1 + noise) / problem.n_users
    floor = noise * np.eye(problem.n_pilots)

    def excess(phases: np.ndarray) -> tuple[float, np.ndarray]:
        received = amplitudes * np.exp(1j * phases)
        inverse = np.linalg.inv(received @ received.conj().T + floor)
        slope = (received.conj() * (inverse @ inverse @ received)).imag
        return scale * (inverse.trace().real - least), -2 * scale * slope

    return excess


def _overlaps(phases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    unit = np.exp(1j * phases) / np.sqrt(len(phases))
    return unit, unit.conj().T @ unit


def _independent(phases: np.ndarray) -> bool:
    squares = abs(_overlaps(phases)[1]) ** 2
    try:
        np.linalg.cholesky(squares - MIN_INDEPENDENCE * np.eye(len(squares)))
    except np.linalg.LinAlgError:
        return False
    return True


def _with_barrier(excess: Objective) -> Objective:
    """Adds -log det |X^H X|^2. Dominant users would otherwise push the rest onto few pilots."""

    def objective(phases: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = excess(phases)
        unit, gram = _overlaps(phases)
        weight = BARRIER_COST / len(gram)
        squares = abs(gram) ** 2 + 1e-12 * np.eye(len(gram))
        push = (unit.conj() * (unit @ (np.linalg.inv(squares) * gram))).imag
        return value - weight * np.linalg.slogdet(squares)[1], slope - 4 * weight * push

    return objective

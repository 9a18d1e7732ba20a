"""Pilots with a flat envelope: only their phases are optimised."""

import numpy as np

from mmimo.core.bound import optimal_spectrum
from mmimo.design.descent import Objective, affordable_steps, descend
from mmimo.design.problem import Design, Problem
from mmimo.design.reuse import design_reuse

# Distances from the bound: where the search stops, what needs no second search, and no third.
CLOSE, NEAR, TOLERABLE = 1e-7, 1e-5, 6e-5
# A user this far above the shared level is orthogonal to the rest, and more would only slow us.
MAX_DOMINANCE = 1e4
# The least eigenvalue of |X^H X|^2, for unit pilots, below which the barrier is brought in; and
# about the WSMSE that the barrier costs.
MIN_INDEPENDENCE = 0.02
BARRIER_COST = 3e-5


def design_constant_modulus(problem: Problem) -> Design:
    """Minimises tr A^-1 over the phases, from a random start.

    The matrices x_k x_k^H come out linearly independent wherever K <= N^2 - N + 1, which is what
    learning the gains needs.
    """
    n_pilots, n_users = shape = (problem.n_pilots, problem.n_users)
    if n_users <= n_pilots or n_pilots == 1:
        return design_reuse(problem)
    spectrum = optimal_spectrum(problem.energies, n_pilots)
    shares = np.minimum(problem.energies / spectrum[-1], MAX_DOMINANCE)
    excess = _excess(problem, spectrum, shares)
    stiffness = np.maximum(shares, 0.01) ** 0.25  # a strong user's phases matter more

    def search(objective: Objective, start: np.ndarray, steps: int, enough: float) -> np.ndarray:
        def scaled(point: np.ndarray) -> tuple[float, np.ndarray]:
            value, slope = objective(point / stiffness)
            return value, slope / stiffness

        steps = affordable_steps(*shape, steps)
        return descend(scaled, start * stiffness, steps, enough) / stiffness

    phases = np.random.default_rng(problem.seed).uniform(-np.pi, np.pi, shape)
    if n_users > n_pilots**2 - n_pilots + 1:
        phases = search(excess, phases, 400, CLOSE)
    else:
        # With dominant users the plain optimum has others on one pilot, so that search is skipped.
        plain = search(excess, phases, 60, CLOSE) if shares.max() <= 1 else None
        if plain is not None and excess(plain)[0] < NEAR and _independent(plain):
            phases = plain
        else:
            weight = BARRIER_COST / (n_users - n_pilots)
            phases = search(_with_barrier(excess, weight), phases, 150, -np.inf)
            if excess(phases)[0] > TOLERABLE:
                phases = search(_with_barrier(excess, weight / 3), phases, 250, -np.inf)
    return Design(problem.at_full_power(np.exp(1j * phases)))


def _excess(problem: Problem, spectrum: np.ndarray, shares: np.ndarray) -> Objective:
    """``wsmse - bound``, but kept from vanishing at very high and very low SNR.

    Its units are those in which the level that the users share is 1.
    """
    level = spectrum[-1]
    amplitudes = np.sqrt(shares / problem.n_pilots)
    noise = float(np.clip(problem.noise_var / level, 1e-6, 10.0))
    least = np.sum(1 / (np.minimum(spectrum / level, MAX_DOMINANCE) + noise))
    scale = max(noise, 0.25) / problem.n_users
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
    n_pilots, n_users = phases.shape
    # As K nears its limit, no pilots are as independent as MIN_INDEPENDENCE asks.
    wanted = MIN_INDEPENDENCE * min(1.0, max(4 * (1 - n_users / n_pilots**2) ** 2, 0.05))
    try:
        np.linalg.cholesky(abs(_overlaps(phases)[1]) ** 2 - wanted * np.eye(n_users))
    except np.linalg.LinAlgError:
        return False
    return True


def _with_barrier(excess: Objective, weight: float) -> Objective:
    """Adds -weight log det |X^H X|^2, which keeps the users off each other's pilots."""

    def objective(phases: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = excess(phases)
        unit, gram = _overlaps(phases)
        squares = gram.real**2 + gram.imag**2
        squares.flat[:: len(gram) + 1] += 1e-12
        push = (unit.conj() * (unit @ (np.linalg.inv(squares) * gram))).imag
        return value - weight * np.linalg.slogdet(squares)[1], slope - 4 * weight * push

    return objective

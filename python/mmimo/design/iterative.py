"""The paper's Algorithm I, on the kernel."""

from typing import Any

import numpy as np

from mmimo import checks
from mmimo.checks import InputError
from mmimo.design.problem import Design, Problem
from mmimo.design.reuse import design_reuse, dft_columns
from mmimo.kernel import native

STARTS = ("dft", "reuse", "random")
MAX_SWEEPS = 10_000


def design_iterative(
    problem: Problem, init: Any = "dft", max_sweeps: int = 50, tol: float = 1e-7
) -> Design:
    """Solves (16) for one user after another, until a sweep lowers the WSMSE by less than ``tol``.

    The history has the WSMSE at the start and after every single update.
    """
    max_sweeps = checks.integer("max_sweeps", max_sweeps, 0, MAX_SWEEPS)
    tol = checks.number("tol", tol, 0, 1)
    pilots = _start(problem, init)
    users = np.arange(problem.n_users)
    setting = (problem.gains, problem.powers, problem.noise_var)
    history: list[np.ndarray] = []
    for _ in range(max_sweeps):
        sweep = native.update_pilots(pilots, *setting, users)
        history.append(sweep[1:] if history else sweep)
        if abs(sweep[0] - sweep[-1]) < tol:
            break
    if not history:
        history.append(native.update_pilots(pilots, *setting, users[:0]))
    return Design(pilots, np.concatenate(history))


def _start(problem: Problem, init: Any) -> np.ndarray:
    shape = (problem.n_pilots, problem.n_users)
    if not isinstance(init, str):
        start = checks.numeric_array("init", init)
        if start.shape != shape or not np.isfinite(start).all() or not start.any(axis=0).all():
            raise InputError(
                f"init has shape {start.shape}; it must be {shape}, finite, with no zero column"
            )
        return problem.at_full_power(start)
    if checks.choice("init", init, STARTS) == "reuse":
        return design_reuse(problem).pilots
    if init == "dft":
        return problem.at_full_power(dft_columns(*shape, max(shape)))
    rng = np.random.default_rng(problem.seed)
    return problem.at_full_power(rng.standard_normal(shape) + 1j * rng.standard_normal(shape))

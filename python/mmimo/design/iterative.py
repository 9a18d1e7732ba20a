"""The paper's Algorithm I, on the kernel."""

from typing import Any

import numpy as np

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.kernel import native
from mmimo.core.plan_checks import MAX_HISTORY
from mmimo.design.problem import Design, Problem
from mmimo.design.reuse import design_reuse, dft_columns

STARTS = ("dft", "reuse", "random")
MAX_SWEEPS = 10_000
# Between calls of the kernel, Ctrl-C gets through and a new decomposition clears the rounding.
SWEEPS_AT_ONCE = 4


def design_iterative(
    problem: Problem, init: Any = "dft", max_sweeps: int = 50, tol: float = 1e-7
) -> Design:
    """Solves (16) for one user after another, until a sweep lowers the WSMSE by less than ``tol``.

    The history has the WSMSE at the start and after every single update.
    """
    most = min(MAX_SWEEPS, (MAX_HISTORY - 1) // problem.n_users)
    max_sweeps = checks.integer("max_sweeps", max_sweeps, 0, most)
    tol = checks.number("tol", tol, 0, 1)
    pilots = _start(problem, init)
    setting = (problem.gains, problem.powers, problem.noise_var, np.arange(problem.n_users))
    at_once = SWEEPS_AT_ONCE if pilots.size <= 1 << 14 else 1
    parts = [native.update_pilots(pilots, *setting, min(at_once, max_sweeps), tol)]
    for done in range(at_once, max_sweeps, at_once):
        if abs(parts[-1][-1 - problem.n_users] - parts[-1][-1]) < tol:
            break
        parts.append(native.update_pilots(pilots, *setting, min(at_once, max_sweeps - done), tol))
    if len(parts) == 1:
        return Design(pilots, parts[0])
    return Design(pilots, np.concatenate([parts[0], *(part[1:] for part in parts[1:])]))


def _start(problem: Problem, init: Any) -> np.ndarray:
    shape = (problem.n_pilots, problem.n_users)
    if not isinstance(init, str):
        return problem.at_full_power(_given_start(problem, init))
    if checks.choice("init", init, STARTS) == "reuse":
        return design_reuse(problem).pilots
    if init == "dft":
        return dft_columns(*shape, max(shape)) * np.sqrt(problem.powers / problem.n_pilots)
    rng = np.random.default_rng(problem.seed)
    return problem.at_full_power(rng.standard_normal(shape) + 1j * rng.standard_normal(shape))


def _given_start(problem: Problem, init: Any) -> np.ndarray:
    """``init`` has a column for every slot, as a plan's pilots do."""
    start = checks.numeric_array("init", init)
    shape = (problem.n_pilots, problem.active.size)
    if start.shape != shape:
        raise InputError(f"init has shape {start.shape}; it must be (N, K), which is {shape}")
    start = start[:, problem.active].astype(np.complex128)
    peaks = abs(start).max(axis=0)
    usable = np.isfinite(peaks) & (peaks > 1e-300)
    if not usable.all():
        user = np.flatnonzero(problem.active)[np.argmin(usable)]
        raise InputError(f"init[:, {user}] is zero or not finite; an active user needs a start")
    return start / peaks

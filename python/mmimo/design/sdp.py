"""The paper's semidefinite relaxation of (14), solved with CVXPY."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_PILOTS, MAX_USERS
from mmimo.design.problem import Design, Problem
from mmimo.design.reuse import design_reuse

# K N^2, the entries of all V_k together.
MAX_ENTRIES = 1 << 16


def design_sdp(problem: Problem) -> Design:
    """Pilots for N = 1 and N = K, the two cases that the paper settles."""
    n_pilots, n_users = problem.n_pilots, problem.n_users
    if n_pilots == n_users:
        return design_reuse(problem)
    if n_pilots > 1:
        raise InputError(
            f"method sdp gives pilots only for N = 1 and N = K, not for N = {n_pilots} and "
            f"K = {n_users}: the relaxation is solved by V_k = P_k I / N, which has rank "
            f"{n_pilots}, so no rank-one x_k x_k^H follows from it. Use method optimal; "
            "--relaxation or mmimo.relaxed_bound gives the relaxation's value"
        )
    _, shares = _solve(problem.energies, 1, problem.noise_var)
    # Each V_k is its own rank-one factor. The solver only nears the power limit, which is active.
    return Design(problem.at_full_power(np.sqrt(np.maximum(shares, 1e-12))[None, :]))


def relaxed_bound(
    gains: ArrayLike, n_pilots: int, noise_var: float, powers: ArrayLike = 1.0
) -> float:
    """The WSMSE of (14) without its rank constraint, from a numerical solver.

    It never exceeds ``plan.bound``, and equals it unless a user is strong enough to get a dimension
    alone. For N > K it can be negative.
    """
    gains = checks.levels("gains", gains, MAX_USERS)
    energies = gains * checks.levels("powers", powers, gains.size, broadcast=True)
    n_pilots = checks.integer("n_pilots", n_pilots, 1, MAX_PILOTS)
    return _solve(energies, n_pilots, checks.level("noise_var", noise_var))[0]


def _solve(energies: np.ndarray, n_pilots: int, noise_var: float) -> tuple[float, np.ndarray]:
    """The least WSMSE, and tr V_k / P_k.

    The V_k may be real: the mean of a solution and its conjugate is a solution too.
    """
    if energies.size * n_pilots**2 > MAX_ENTRIES:
        raise InputError(
            f"the relaxation for N = {n_pilots} and K = {energies.size} is too large; "
            f"K N^2 must not exceed {MAX_ENTRIES}"
        )
    cvxpy = _import_cvxpy()
    unit = energies.sum() / n_pilots + noise_var  # the solver needs A near I
    shapes = [cvxpy.Variable((n_pilots, n_pilots), PSD=True) for _ in energies]
    terms = [energy / unit * shape for energy, shape in zip(energies, shapes, strict=True)]
    identity = np.eye(n_pilots)
    objective = cvxpy.matrix_frac(identity, sum(terms) + noise_var / unit * identity)
    relaxed = cvxpy.Problem(cvxpy.Minimize(objective), [cvxpy.trace(v) <= 1 for v in shapes])
    relaxed.solve(solver=cvxpy.SCS, eps=1e-8)
    if relaxed.status not in (cvxpy.OPTIMAL, cvxpy.OPTIMAL_INACCURATE):
        raise RuntimeError(f"the solver ended with the status {relaxed.status}")
    value = 1 - (n_pilots - noise_var / unit * relaxed.value) / energies.size
    return float(value), np.array([np.trace(shape.value) for shape in shapes])


def _import_cvxpy() -> Any:
    try:
        import cvxpy
    except ImportError as error:
        raise ImportError(
            "the relaxation needs CVXPY. Run ./run setup --extras in a checkout, or "
            f"pip install cvxpy numpy=={np.__version__}, which keeps GNU Radio's NumPy"
        ) from error
    return cvxpy

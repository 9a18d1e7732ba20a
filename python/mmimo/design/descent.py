"""L-BFGS as the numerical designs use it."""

import contextlib
from collections.abc import Callable

import numpy as np

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]


class _GoodEnough(Exception):
    """SciPy 1.10 has no other way to stop at a value."""


def descend(
    objective: Objective,
    start: np.ndarray,
    max_steps: int,
    enough: float = -np.inf,
    bounds: tuple[np.ndarray, np.ndarray] | None = None,
) -> np.ndarray:
    """The best point found. ``objective`` returns a value and a gradient shaped as ``start``."""
    from scipy.optimize import Bounds, minimize

    lowest, best = np.inf, start

    def flat(point: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal lowest, best
        value, gradient = objective(point.reshape(start.shape))
        if value < lowest:
            lowest, best = value, point.reshape(start.shape).copy()
        if value <= enough:
            raise _GoodEnough
        return value, gradient.ravel()

    with contextlib.suppress(_GoodEnough):
        minimize(
            flat,
            start.ravel(),
            jac=True,
            method="L-BFGS-B",
            bounds=None if bounds is None else Bounds(bounds[0].ravel(), bounds[1].ravel()),
            options={"maxiter": max_steps, "maxfun": 2 * max_steps, "ftol": 1e-12, "gtol": 1e-12},
        )
    return best


def affordable_steps(n_pilots: int, n_users: int, most: int) -> int:
    """Fewer steps for large designs, where each is dear and few are needed."""
    return int(np.clip(2e9 / (n_pilots * n_users * (n_pilots + 100)), min(30, most), most))

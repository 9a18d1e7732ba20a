"""``design_pilots``: checks the request and hands it to a method."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmimo import checks
from mmimo.design.hopping import design_hops
from mmimo.design.iterative import design_iterative
from mmimo.design.problem import Design, Problem
from mmimo.design.reuse import design_reuse
from mmimo.limits import MAX_PILOTS, MAX_USERS
from mmimo.plan import PilotPlan

METHODS: dict[str, Callable[..., Design]] = {"iterative": design_iterative, "reuse": design_reuse}


def design_pilots(
    gains: ArrayLike,
    n_pilots: int,
    noise_var: float,
    powers: ArrayLike = 1.0,
    method: str = "iterative",
    hopping: bool = False,
    seed: int = 0,
    *,
    active: ArrayLike | None = None,
    **options: Any,
) -> PilotPlan:
    """Designs N pilot symbols for K users.

    Args:
        gains: linear path gains, (K,).
        n_pilots: N.
        noise_var: noise variance per sample.
        powers: each pilot's energy over its N symbols; one number or (K,).
        method: one of ``METHODS``.
        hopping: whether the pilots change from frame to frame.
        seed: for every random choice.
        active: a mask of the users present; all by default.
        options: for ``iterative``: ``init``, ``max_sweeps`` and ``tol``.
    """
    gains = checks.levels("gains", gains, MAX_USERS)
    powers = checks.levels("powers", powers, gains.size, broadcast=True)
    present = checks.mask("active", active, gains.size)
    problem = Problem(
        gains[present],
        powers[present],
        checks.integer("n_pilots", n_pilots, 1, MAX_PILOTS),
        checks.level("noise_var", noise_var),
        checks.seed(seed),
    )
    design = METHODS[checks.choice("method", method, METHODS)](problem, **options)
    pilots = np.zeros((problem.n_pilots, gains.size), dtype=np.complex128)
    pilots[:, present] = design.pilots
    plan = PilotPlan(
        pilots, gains, powers, noise_var, active=present, method=method, history=design.history
    )
    if checks.flag("hopping", hopping):
        return dataclasses.replace(plan, hops=design_hops(plan, seed))
    return plan

"""``design_pilots``: checks the request and hands it to a method."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmimo.core import checks, plan_checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_PILOTS, MAX_USERS
from mmimo.design.constant_modulus import design_constant_modulus
from mmimo.design.fairness import control_powers
from mmimo.design.hopping import design_hops
from mmimo.design.iterative import design_iterative
from mmimo.design.optimal import design_optimal
from mmimo.design.problem import Design, Problem
from mmimo.design.reuse import design_reuse
from mmimo.design.sdp import design_sdp
from mmimo.design.wideband import Request, design_wideband, with_fair_powers
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan

METHODS: dict[str, Callable[..., Design]] = {
    "optimal": design_optimal,
    "constant_modulus": design_constant_modulus,
    "iterative": design_iterative,
    "reuse": design_reuse,
    "sdp": design_sdp,
}
OPTIONS = {"iterative": ("init", "max_sweeps", "tol")}


def design_pilots(
    gains: ArrayLike,
    n_pilots: int,
    noise_var: float,
    powers: ArrayLike = 1.0,
    method: str = "optimal",
    hopping: bool = False,
    seed: int = 0,
    *,
    active: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    power_control: bool = False,
    frame: FrameFormat | None = None,
    profiles: ArrayLike | None = None,
    delays: ArrayLike | None = None,
    **options: Any,
) -> PilotPlan:
    """Designs N pilot symbols for K users.

    Args:
        gains: linear path gains, (K,).
        n_pilots: N.
        noise_var: noise variance per sample.
        powers: each pilot's energy over its N symbols; one number or (K,).
        method: ``optimal``, ``constant_modulus``, ``iterative``, ``reuse`` or ``sdp``.
        hopping: whether the pilots change from frame to frame.
        seed: for every random choice.
        active: a mask of the users present; all by default.
        names: a name for each user, which the plan carries.
        power_control: whether to minimise the worst user's error, not the mean. ``powers`` are
            then limits, and ``plan.powers`` the energies chosen.
        frame: an OFDM format, for a wideband plan: users then differ in cyclic shift as well as in
            code, and many fit one symbol. ``powers`` is the mean over the subcarriers. The methods
            are ``optimal`` and ``constant_modulus``, which are alike, and ``reuse``, which spaces
            the users evenly. A format without OFDM changes nothing.
        profiles: with ``frame``, the linear powers of the channel's paths, (paths,) or (K, paths).
            By default they decay over the prefix.
        delays: those paths' delays in samples, (paths,) or (K, paths); by default 0, 1, 2 and on.
        options: for ``iterative``: ``init``, ``max_sweeps`` and ``tol``.
    """
    gains = checks.levels("gains", gains, MAX_USERS)
    powers = checks.levels("powers", powers, gains.size, broadcast=True)
    present = checks.mask("active", active, gains.size)
    names = plan_checks.names(names, gains.size)
    hopping = checks.flag("hopping", hopping)
    _check_options(checks.choice("method", method, METHODS), options)
    users = slice(None) if active is None else present
    problem = Problem(
        gains[users],
        powers[users],
        checks.integer("n_pilots", n_pilots, 1, MAX_PILOTS),
        checks.level("noise_var", noise_var),
        checks.seed(seed),
        present,
    )
    limits = powers.copy() if checks.flag("power_control", power_control) else None
    if _is_wideband(frame, problem.n_pilots, profiles, delays):
        assert frame is not None
        request = Request(frame, profiles, delays, method, hopping)
        plan = design_wideband(problem, gains, powers, names, request)
        return plan if limits is None else with_fair_powers(plan)
    if not problem.n_users:
        design = Design(np.empty((problem.n_pilots, 0)))
    elif limits is None:
        design = METHODS[method](problem, **options)
    else:
        shaper = functools.partial(METHODS[method], **options)
        pilots, powers[users] = control_powers(problem, method, shaper)
        design = Design(pilots)
    pilots = design.pilots
    if active is not None:
        pilots = np.zeros((problem.n_pilots, gains.size), dtype=np.complex128)
        pilots[:, present] = design.pilots
    plan = PilotPlan._of_checked(
        pilots=pilots,
        gains=gains,
        powers=powers,
        noise_var=problem.noise_var,
        active=present,
        method=str(method),
        history=design.history,
        names=names,
        power_limits=limits,
    )
    return dataclasses.replace(plan, hops=design_hops(plan, problem.seed)) if hopping else plan


def _is_wideband(frame: FrameFormat | None, n_pilots: int, profiles: Any, delays: Any) -> bool:
    if frame is not None:
        checks.instance("frame", frame, FrameFormat)
        if frame.n_pilots != n_pilots:
            raise InputError(f"n_pilots is {n_pilots}, but the frame's is {frame.n_pilots}")
    has_ofdm = frame is not None and frame.fft_size is not None
    if profiles is not None and not has_ofdm:
        raise InputError("profiles are for a wideband plan; give a frame with an fft_size")
    if delays is not None and profiles is None:
        raise InputError("delays are given, but not the powers of those paths; give profiles too")
    return has_ofdm


def _check_options(method: str, options: dict[str, Any]) -> None:
    for name in options:
        if name not in OPTIONS.get(method, ()):
            known = ", ".join(OPTIONS.get(method, ["none"]))
            raise InputError(f"method {method} has no option {name}; it takes {known}")

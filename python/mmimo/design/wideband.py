"""Wideband plans: the paper's method with each user's delay taps as its users."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from mmimo.core.band import Band, code_book
from mmimo.core.checks import InputError
from mmimo.core.delay_profiles import checked_paths, choose_grid, default_paths, on_grid
from mmimo.core.randomness import Stream, generator
from mmimo.design.placement import PERIOD, place_users
from mmimo.design.problem import Problem
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan

METHODS = ("optimal", "constant_modulus", "reuse")
# Each step halves the spread of the errors in dB where noise limits them.
POWER_CONTROL_STEPS = 8


class Request(NamedTuple):
    """The arguments of ``design_pilots`` that a wideband design needs beyond the problem."""

    frame: FrameFormat
    profiles: Any
    delays: Any
    method: str
    hopping: bool


def design_wideband(
    problem: Problem,
    gains: np.ndarray,
    powers: np.ndarray,
    names: tuple[str, ...] | None,
    request: Request,
) -> PilotPlan:
    """``gains`` and ``powers`` are those of all K slots, idle ones too."""
    frame, method = request.frame, request.method
    if method not in METHODS:
        raise InputError(f"method {method} makes no wideband plan; use {', '.join(METHODS)}")
    fft_size, n_subcarriers = frame.fft_size or 0, frame.n_carriers
    grid = choose_grid(fft_size, n_subcarriers)
    paths = default_paths(frame.cp_len)
    if request.profiles is not None:
        paths = checked_paths(request.profiles, request.delays, gains.size, fft_size)
    first_tap, profiles = on_grid(*paths, fft_size, grid, n_subcarriers)
    codes, shifts = place_users(
        np.broadcast_to(profiles, (gains.size, profiles.shape[1])),
        gains * powers * problem.active,
        problem.n_pilots,
        grid,
        method=method,
        hopping=request.hopping,
        seed=problem.seed,
        guessed=request.profiles is None,
    )
    band = Band(fft_size, frame.cp_len, n_subcarriers, grid, first_tap, profiles, codes, shifts)
    # Users that meet again then do so with another phase.
    phases = generator(problem.seed, Stream.WIDEBAND_PHASES).uniform(-1, 1, (PERIOD, gains.size))
    return PilotPlan(
        first_codes(band, problem.n_pilots, powers),
        gains,
        powers,
        problem.noise_var,
        active=problem.active,
        method=method,
        hops=np.pi * phases if request.hopping else None,
        names=names,
        band=band,
    )


def first_codes(band: Band, n_pilots: int, powers: np.ndarray) -> np.ndarray:
    """A wideband plan's ``pilots``, (N, K)."""
    return code_book(n_pilots, band.codes[0]) * np.sqrt(powers)


def with_fair_powers(plan: PilotPlan) -> PilotPlan:
    """Lowers the powers of users whose error is under the worst, and keeps the fairest step."""
    band, limits, active = plan.band, plan.powers, plan.active
    assert band is not None
    best = plan = dataclasses.replace(plan, power_limits=limits)
    for _ in range(POWER_CONTROL_STEPS if active.any() else 0):
        shares = plan.powers / limits * np.sqrt(np.maximum(plan.nmse, 1e-30))
        powers = limits * np.where(active, shares / shares[active].max(), 1)
        pilots = first_codes(band, plan.n_pilots, powers)
        plan = dataclasses.replace(plan, pilots=pilots, powers=powers)
        if plan.nmse[active].max() < best.nmse[active].max():
            best = plan
    return best

"""When new pilots are worth a change, and which."""

import dataclasses
from typing import NamedTuple

import numpy as np

from mmimo.design import design_pilots
from mmimo.estimation.linear import linear_error_var
from mmimo.learning.gains import check_identifiable, identifiable_gains
from mmimo.learning.window import N_PARTS, Measurement, Snapshot
from mmimo.plan import PilotPlan

LEAST_PARTS = 2
# In standard errors: what is taken over from a measurement, and what may cause a change.
BELIEVED, CERTAIN = 2.0, 4.0
# A smaller drift causes a change too, if it costs this share of the error.
TOLERATED_LOSS = 0.005
ATTEMPTS = 4


class Review(NamedTuple):
    measurement: Measurement | None
    plan: PilotPlan | None


def review(snapshot: Snapshot, active: np.ndarray, drift_db: float) -> Review:
    """Measures, and designs a new plan if the users are to be ``active`` or if levels drifted."""
    plan = snapshot.plan
    if identifiable_gains(plan) < plan.active.sum():
        return Review(None, identifiable_plan(plan, plan.gains, plan.noise_var, active))
    due = (active != plan.active).any()
    measured = snapshot.measure() if snapshot.parts else None
    gains, noise_var = plan.gains, plan.noise_var
    if measured is not None and measured.n_parts >= LEAST_PARTS:
        fit, noise_var = measured.fit, measured.noise_var
        distance = abs(fit.gains - gains) * plan.active
        gains = np.where(distance > BELIEVED * fit.deviation, fit.gains, gains)
        ratios = np.append((gains / plan.gains)[distance > CERTAIN * fit.deviation], 1.0)
        drift = abs(10 * np.log10([*ratios, noise_var / plan.noise_var])).max()
        due |= drift > drift_db
        if measured.n_parts == N_PARTS and len(ratios) > 1:
            due |= _loss(plan, gains, noise_var) > TOLERATED_LOSS
    return Review(measured, identifiable_plan(plan, gains, noise_var, active) if due else None)


def _loss(plan: PilotPlan, gains: np.ndarray, noise_var: float) -> float:
    """By what share ``plan`` is further above the bound at these levels than at its own."""
    true = dataclasses.replace(plan, gains=gains, noise_var=noise_var)
    error = (linear_error_var(true, plan.combiners) / gains)[plan.active].mean()
    return float(error / true.bound - plan.wsmse / plan.bound)


def identifiable_plan(
    like: PilotPlan, gains: np.ndarray, noise_var: float, active: np.ndarray
) -> PilotPlan:
    """Constant-modulus pilots with the powers, names and hopping of ``like``."""
    for seed in range(ATTEMPTS):
        plan = design_pilots(
            gains,
            like.n_pilots,
            noise_var,
            like.powers if like.power_limits is None else like.power_limits,
            "constant_modulus",
            like.hopping,
            seed,
            active=active,
            names=like.names,
            power_control=like.power_limits is not None,
        )
        if identifiable_gains(plan) == active.sum():
            return plan
    check_identifiable(plan)
    return plan

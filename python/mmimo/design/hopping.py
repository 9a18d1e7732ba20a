"""Pilot hopping: a phase for each user and frame, so that successive frames span all K users."""

import numpy as np

from mmimo.plan import PilotPlan

PERIOD = 16


def design_hops(plan: PilotPlan, seed: int) -> np.ndarray:
    """(period, K) phases in radians for the pilots of ``plan``. Frame 0 is not turned."""
    hops = np.random.default_rng(seed).uniform(-np.pi, np.pi, (PERIOD, plan.n_users))
    hops[0] = 0
    return hops

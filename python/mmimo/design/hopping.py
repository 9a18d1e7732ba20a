"""Pilot hopping: a phase for each user and frame, so that successive frames span all K users.

One frame shows a subspace of the K users, with projector C = G^(1/2) X^H A^-1 X G^(1/2). Turning
the pilots turns that subspace. The phases make its overlap with the frames just before it small:

    sum_f sum_l weight_l sum_jk |C_jk|^2 cos(d_j - d_k),  d = hops[f] - hops[f - l]
"""

import numpy as np

from mmimo.plan import PilotPlan

# Longer than any lag at which the estimators compare frames.
PERIOD = 36
LAG_WEIGHTS = np.array([1.0, 0.55, 0.3, 0.18, 0.1, 0.06])
SWEEPS = 12
# Beyond this, random phases are as good, and K x K matrices are costly.
MAX_OPTIMISED_USERS = 512


def design_hops(plan: PilotPlan, seed: int) -> np.ndarray:
    """(period, K) phases in radians for the pilots of ``plan``. Frame 0 is not turned."""
    phases = np.random.default_rng(seed).uniform(-np.pi, np.pi, (PERIOD, plan.n_users))
    turns = np.exp(1j * phases)
    if plan.n_users <= MAX_OPTIMISED_USERS:
        _separate(turns, _coupling(plan))
    return np.angle(turns * turns[0].conj()) * (np.arange(PERIOD) > 0)[:, None]


def _coupling(plan: PilotPlan) -> np.ndarray:
    """|C_jk|^2 off the diagonal; 0 where it is only rounding."""
    roots = np.sqrt(plan.gains)
    coupling = abs((plan.pilots * roots).conj().T @ (plan.combiners / roots)) ** 2
    np.fill_diagonal(coupling, 0)
    return np.where(coupling > 1e-12 * (1 - plan.nmse).max() ** 2, coupling, 0)


def _separate(turns: np.ndarray, coupling: np.ndarray) -> None:
    """Coordinate descent in place. Frames too far apart to interact move together."""
    reach = len(LAG_WEIGHTS)
    lags = np.r_[1 : reach + 1, -1 : -reach - 1 : -1]
    weights = np.tile(LAG_WEIGHTS, 2)
    spacing = next(step for step in range(reach + 1, PERIOD + 1) if PERIOD % step == 0)
    users = np.flatnonzero(coupling.any(axis=0))
    for start in list(range(spacing)) * SWEEPS:
        frames = np.arange(start, PERIOD, spacing)
        others = turns[(frames[:, None] + lags) % PERIOD]
        differences = turns[frames, None] * others.conj()
        for user in users:
            pull = (differences @ coupling[user] * others[..., user]) @ weights
            turns[frames, user] = np.exp(1j * np.angle(-pull))
            differences[..., user] = turns[frames, user, None] * others[..., user].conj()

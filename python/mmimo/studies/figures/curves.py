"""The numbers of the three figures, in the paper's setting."""

from typing import Any, NamedTuple

import numpy as np

from mmimo.core.paper import PAPER_GAINS, PAPER_PILOTS
from mmimo.design import design_pilots, update_user
from mmimo.design.iterative import STARTS
from mmimo.estimation.conventional import ConventionalEstimator
from mmimo.estimation.linear import linear_error_var
from mmimo.plan import PilotPlan
from mmimo.studies.figures.draws import Draws

SNRS_DB = tuple(np.arange(-5, 20.1, 2.5).tolist())
PILOT_COUNTS = (1, *range(2, 33, 2))
PILOT_SNRS_DB = (0.0, 10.0, 20.0)
CONVERGENCE_SNRS_DB = (0.0, 3.0)
N_UPDATES = 4 * PAPER_GAINS.size
# Each scheme's design and estimator. Algorithm I starts from reused pilots, as in the paper.
SCHEMES: dict[str, tuple[dict[str, Any], str]] = {
    "conventional": ({"method": "reuse"}, "conventional"),
    "reuse_lmmse": ({"method": "reuse"}, "lmmse"),
    "algorithm_1": ({"method": "iterative", "init": "reuse"}, "lmmse"),
    "optimal": ({"method": "optimal"}, "lmmse"),
}


class Point(NamedTuple):
    snr_db: float
    pilots: int
    scheme: str
    theory: float
    measured: float
    standard_error: float
    bound: float


class Step(NamedTuple):
    snr_db: float
    start: str
    update: int
    theory: float
    measured: float
    standard_error: float
    bound: float


def against_snr(draws: Draws) -> list[Point]:
    return [_point(draws, snr, PAPER_PILOTS, scheme) for scheme in SCHEMES for snr in SNRS_DB]


def against_pilots(draws: Draws) -> list[Point]:
    return [
        _point(draws, snr_db, n_pilots, scheme)
        for snr_db in PILOT_SNRS_DB
        for scheme in SCHEMES
        for n_pilots in PILOT_COUNTS
    ]


def convergence(draws: Draws, seed: int) -> list[Step]:
    steps = []
    for snr_db in CONVERGENCE_SNRS_DB:
        for start in STARTS:
            plan = _plan(
                snr_db, PAPER_PILOTS, method="iterative", init=start, max_sweeps=0, seed=seed
            )
            for update in range(N_UPDATES + 1):
                measured = draws.wsmse(plan, "lmmse")
                steps.append(Step(snr_db, start, update, plan.wsmse, *measured, plan.bound))
                user = update % plan.n_users  # leaving and joining again is one solution of (16)
                plan = update_user(update_user(plan, user, active=False), user, active=True)
    return steps


def _plan(snr_db: float, n_pilots: int, **options: Any) -> PilotPlan:
    return design_pilots(PAPER_GAINS, n_pilots, 10 ** (-snr_db / 10), **options)


def _point(draws: Draws, snr_db: float, n_pilots: int, scheme: str) -> Point:
    options, estimator = SCHEMES[scheme]
    plan = _plan(snr_db, n_pilots, **options)
    theory = plan.wsmse
    if estimator == "conventional":
        errors = linear_error_var(plan, ConventionalEstimator.combiners(plan))
        theory = float(np.mean(errors / plan.gains))
    return Point(snr_db, n_pilots, scheme, theory, *draws.wsmse(plan, estimator), plan.bound)

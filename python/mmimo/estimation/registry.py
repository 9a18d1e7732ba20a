"""``make_estimator``: estimators by name."""

import inspect
from typing import Any

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.estimation.auto import AutoEstimator
from mmimo.estimation.conventional import ConventionalEstimator
from mmimo.estimation.data_aided import DataAidedEstimator
from mmimo.estimation.estimator import Estimator
from mmimo.estimation.evd import EvdEstimator
from mmimo.estimation.least_squares import LeastSquaresEstimator
from mmimo.estimation.lmmse import LmmseEstimator
from mmimo.estimation.spatial import SpatialEstimator
from mmimo.estimation.tracking import TrackingEstimator
from mmimo.estimation.wideband.auto import WidebandAutoEstimator
from mmimo.estimation.wideband.lmmse import WidebandLmmseEstimator
from mmimo.plan import PilotPlan

ESTIMATORS: dict[str, type[Estimator]] = {
    "lmmse": LmmseEstimator,
    "conventional": ConventionalEstimator,
    "ls": LeastSquaresEstimator,
    "tracking": TrackingEstimator,
    "spatial": SpatialEstimator,
    "data_aided": DataAidedEstimator,
    "evd": EvdEstimator,
    "auto": AutoEstimator,
}
WIDEBAND_ESTIMATORS: dict[str, type[Estimator]] = {
    "lmmse": WidebandLmmseEstimator,
    "auto": WidebandAutoEstimator,
}
# Any method may be given these, so that one call can serve them all.
SHARED_OPTIONS = ("array_shape", "constellation")


def methods_that_need_hopping() -> list[str]:
    """The commands turn hopping on for these."""
    return [name for name, kind in ESTIMATORS.items() if kind.needs_hopping]


def make_estimator(
    plan: PilotPlan, n_antennas: int, method: str = "lmmse", **options: Any
) -> Estimator:
    """Makes an estimator for ``plan`` at a station with ``n_antennas`` antennas.

    A wideband plan takes "lmmse" or "auto".

    Options:
        array_shape: (columns, rows) of a planar array, for "spatial" and "auto".
        constellation, iterations: for "data_aided".
        form, covariances: for "spatial".
    """
    kind = ESTIMATORS[checks.choice("method", method, ESTIMATORS)]
    checks.instance("plan", plan, PilotPlan)
    if plan.wideband:
        if method not in WIDEBAND_ESTIMATORS:
            raise InputError(
                f"the estimator {method!r} cannot serve a wideband plan; use "
                f"{' or '.join(WIDEBAND_ESTIMATORS)}, or design the pilots without a frame"
            )
        kind = WIDEBAND_ESTIMATORS[method]
    known = list(inspect.signature(kind).parameters)[2:]
    for name in options.keys() - {*known, *SHARED_OPTIONS}:
        allowed = ", ".join(sorted({*known, *SHARED_OPTIONS}))
        raise InputError(f"method {method!r} has no option {name!r}; it takes {allowed}")
    return kind(plan, n_antennas, **{name: options[name] for name in known if name in options})

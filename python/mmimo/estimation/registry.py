"""``make_estimator``: estimators by name."""

from typing import Any

from mmimo import checks
from mmimo.estimation.conventional import ConventionalEstimator
from mmimo.estimation.estimator import Estimator
from mmimo.estimation.least_squares import LeastSquaresEstimator
from mmimo.estimation.lmmse import LmmseEstimator
from mmimo.plan import PilotPlan

ESTIMATORS: dict[str, type[Estimator]] = {
    "lmmse": LmmseEstimator,
    "conventional": ConventionalEstimator,
    "ls": LeastSquaresEstimator,
}
# Any method may be given these, so that one call can serve them all.
SHARED_OPTIONS = ("array_shape", "constellation")


def make_estimator(
    plan: PilotPlan, n_antennas: int, method: str = "lmmse", **options: Any
) -> Estimator:
    """Makes an estimator for ``plan`` at a station with ``n_antennas`` antennas."""
    kind = ESTIMATORS[checks.choice("method", method, ESTIMATORS)]
    own = {name: value for name, value in options.items() if name not in SHARED_OPTIONS}
    return kind(plan, n_antennas, **own)

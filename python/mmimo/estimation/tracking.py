"""Time alone: a Kalman filter over successive frames."""

import warnings

from mmimo.estimation.adaptive.estimator import AdaptiveEstimator
from mmimo.estimation.adaptive.filter import ChannelFilter
from mmimo.estimation.adaptive.joint_filter import JointFilter
from mmimo.estimation.adaptive.learner import Learner
from mmimo.plan import PilotPlan


class TrackingEstimator(AdaptiveEstimator):
    """The exact Kalman filter for independent antennas, with a learned second-order model."""

    def __init__(self, plan: PilotPlan, n_antennas: int) -> None:
        super().__init__(plan, n_antennas)
        if not self._separable:
            warnings.warn(
                "with more users than pilot symbols, tracking needs hopping pilots; "
                "with this plan it is the same as lmmse",
                stacklevel=3,
            )

    def _start(self, n_carriers: int) -> tuple[ChannelFilter, Learner | None]:
        filter_ = JointFilter(self.plan, self._flat_model(), n_carriers)
        return filter_, Learner(filter_, None, has_memory=True)

"""Time and space together."""

from mmimo.estimation.adaptive.beam_filter import BeamFilter
from mmimo.estimation.adaptive.beams import checked_array_shape
from mmimo.estimation.adaptive.estimator import AdaptiveEstimator
from mmimo.estimation.adaptive.filter import ChannelFilter
from mmimo.estimation.adaptive.learner import Learner
from mmimo.plan import PilotPlan


class AutoEstimator(AdaptiveEstimator):
    """A Kalman filter for each beam and user, with learned powers and speeds.

    It starts as ``lmmse``, and stays so where the samples show no structure.

    Args:
        array_shape: (columns, rows) of a planar array, where antenna = column * rows + row.
    """

    def __init__(
        self, plan: PilotPlan, n_antennas: int, *, array_shape: tuple[int, int] | None = None
    ) -> None:
        super().__init__(plan, n_antennas)
        self.array_shape = checked_array_shape(array_shape, self.n_antennas)

    def _start(self, n_carriers: int) -> tuple[ChannelFilter, Learner | None]:
        return (
            BeamFilter(self.plan, self._flat_model(), n_carriers, self.array_shape),
            Learner(self.plan.n_users, self.n_antennas, self.array_shape, self.has_memory),
        )

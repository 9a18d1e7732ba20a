"""Measures an estimate against the true channel."""

import numpy as np

from mmimo.blocks.base.buffers import Port
from mmimo.blocks.simulate.patient_reader import PatientReader
from mmimo.blocks.streams.frame_block import FrameBlock
from mmimo.blocks.streams.frame_ports import channel_port, variance_port
from mmimo.blocks.streams.frames import FrameReader
from mmimo.blocks.streams.plan_follower import PlanFollower
from mmimo.core import checks
from mmimo.core.kernel import native
from mmimo.core.limits import MAX_FRAME_INDEX
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.setting import check_antennas, check_plan_fits


class error_probe(FrameBlock):
    """Each user's error: the mean of |h - true h|^2 over the antennas, divided by the plan's gain.

    Inputs: the estimated H and the true H, (M, K); optionally the estimator's error variance.
    Optional output: that error for each frame, (K,) float.

    Args:
        skip: frames with a lower index are left out of the averages.
        print_result: whether to print the averages when the flowgraph stops.

    Attributes:
        frames: how many frames are in the averages. Frames with a NaN are not.
        seen: how many frames have arrived.
    """

    def __init__(
        self,
        plan: PilotPlan,
        frame: FrameFormat,
        n_antennas: int,
        *,
        skip: int = 0,
        print_result: bool = False,
    ) -> None:
        check_plan_fits(plan, frame)
        channel = channel_port(frame, check_antennas(n_antennas, frame), plan.n_users)
        skip = checks.integer("skip", skip, 0, MAX_FRAME_INDEX)
        super().__init__(
            [channel, channel, variance_port(frame, plan.n_users)],
            [Port((plan.n_users,), np.float32)],
            min_inputs=2,
            min_outputs=0,
        )
        self._skip, self._print_result = skip, print_result
        self._plans = PlanFollower(self, plan)
        self.clear()

    def clear(self) -> None:
        """Starts the averages again."""
        self.frames = self.seen = 0
        self._errors = np.zeros(self._plans.plan.n_users)
        self._predicted = np.zeros(self._plans.plan.n_users)
        self._moments = np.zeros(2)

    @property
    def nmse(self) -> np.ndarray:
        """The measured error of each user, (K,). NaN before the first frame."""
        return self._errors / (self.frames or np.nan)

    @property
    def predicted_nmse(self) -> np.ndarray:
        """What the estimator said that it would be, if that input is connected."""
        return self._predicted / (self.frames or np.nan)

    @property
    def wsmse(self) -> float:
        """The measured error, averaged over the active users."""
        return float(self._moments[0] / (self.frames or np.nan))

    @property
    def standard_error(self) -> float:
        """The Monte Carlo error of ``wsmse``, if the frames are independent."""
        if self.frames < 2:
            return np.nan
        variance = self._moments[1] / self.frames - self.wsmse**2
        return float(np.sqrt(max(variance, 0.0) / (self.frames - 1)))

    def make_readers(self, n_inputs: int) -> list[FrameReader]:
        return [PatientReader(self.gateway, port) for port in range(n_inputs)]

    def begin(self) -> None:
        super().begin()
        self._plans.begin()
        self.clear()

    def end(self) -> None:
        if self._print_result:
            with np.printoptions(precision=4, suppress=True, linewidth=100):
                print(f"error of each user:\n{self.nmse}")
            print(f"WSMSE {self.wsmse:.5f} over {self.frames} frames", flush=True)

    def limit(self, first: int, count: int) -> int:
        return self._plans.advance(first, count)

    def process_frames(
        self, first: int, inputs: list[np.ndarray], outputs: list[np.ndarray]
    ) -> None:
        plan = self._plans.plan
        estimate, truth, *variance = (x.reshape(len(x), -1, plan.n_users) for x in inputs)
        errors = native.mean_squared_error(estimate, truth) / plan.gains
        if outputs:
            outputs[0][...] = errors
        self.seen += len(errors)
        counted = np.isfinite(errors).all(axis=1)
        if not counted.all():
            where = {"frame_index": first + int(np.argmin(counted)), "count": int((~counted).sum())}
            self.report("non_finite", "warning", "left out frames that hold a NaN", **where)
        counted[: max(self._skip - first, 0)] = False
        overall = errors[counted] @ plan.active / max(plan.active.sum(), 1)
        self._errors += errors[counted].sum(axis=0)
        if variance:
            self._predicted += (
                variance[0][counted].mean(axis=1).sum(axis=0, dtype=float) / plan.gains
            )
        self._moments += overall.sum(), overall @ overall
        self.frames += len(overall)

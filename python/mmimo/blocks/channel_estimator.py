"""Y in, H out."""

from typing import Any

import numpy as np

from mmimo.blocks.runtime.buffers import Port
from mmimo.blocks.runtime.frame_block import FrameBlock
from mmimo.blocks.runtime.plan_follower import PlanFollower
from mmimo.checks import InputError
from mmimo.estimation import make_estimator
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.setting import check_antennas, check_plan_fits


class channel_estimator(FrameBlock):
    """Estimates the channel of each frame. ``method`` and ``options`` are ``make_estimator``'s.

    Inputs: Y (M, N); the uplink data (M, T), for methods that use it.
    Outputs: H (M, K); optionally the error variance per antenna, (K,) float.
    """

    def __init__(
        self,
        plan: PilotPlan,
        frame: FrameFormat,
        n_antennas: int,
        method: str = "lmmse",
        **options: Any,
    ) -> None:
        check_plan_fits(plan, frame)
        n_antennas = check_antennas(n_antennas, frame)
        estimator = make_estimator(plan, n_antennas, method, **options)
        if estimator.uses_data and not frame.n_uplink:
            raise InputError(f"method {method!r} needs uplink data, but the frame's n_uplink is 0")
        lengths = [frame.n_pilots, frame.n_uplink][: 2 if frame.n_uplink else 1]
        super().__init__(
            [Port(frame.shape(n_antennas, length)) for length in lengths],
            [
                Port(frame.shape(n_antennas, plan.n_users)),
                Port(frame.shape(plan.n_users), np.float32),
            ],
            min_inputs=2 if estimator.uses_data else 1,
            min_outputs=1,
        )
        self.n_paired = 2 if estimator.uses_data else 1
        self.estimator = estimator
        self._plans = PlanFollower(self, plan)

    def begin(self) -> None:
        super().begin()
        self._plans.begin()
        self.estimator.reset()

    def limit(self, first: int, count: int) -> int:
        return self._plans.advance(first, count)

    def retuned(self) -> None:
        self.estimator.reset()

    def process_frames(
        self, first: int, inputs: list[np.ndarray], outputs: list[np.ndarray]
    ) -> None:
        if self.estimator.plan is not self._plans.plan:
            self.estimator.set_plan(self._plans.plan)
        data = inputs[1] if len(inputs) > 1 else None
        result = self.estimator.estimate(inputs[0], first, data, out=outputs[0])
        if len(outputs) > 1:
            outputs[1][...] = result.error_var

"""Y in, H out."""

from typing import Any

import numpy as np

from mmimo.blocks.streams.frame_block import FrameBlock
from mmimo.blocks.streams.frame_ports import channel_port, data_port, pilots_port, variance_port
from mmimo.blocks.streams.plan_follower import PlanFollower
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.estimation import make_estimator
from mmimo.estimation.registry import ESTIMATORS, SHARED_OPTIONS
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.setting import check_antennas, check_plan_fits


class channel_estimator(FrameBlock):
    """Estimates the channel of each frame. ``method`` and ``options`` are ``make_estimator``'s.

    Inputs: Y (M, N); the uplink data (M, T), for methods that use it.
    Outputs: H (M, K); optionally the error variance per antenna, (K,) float; optionally H as
    predicted for the middle of the frame's downlink, which is H itself for methods without memory.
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
        inputs = [pilots_port(frame, n_antennas)]
        inputs += [data_port(frame, n_antennas)] if frame.n_uplink else []
        channel = channel_port(frame, n_antennas, plan.n_users)
        super().__init__(
            inputs,
            [channel, variance_port(frame, plan.n_users), channel],
            min_inputs=2 if estimator.uses_data else 1,
            min_outputs=1,
        )
        self.estimator, self.method = estimator, method
        self._options = {method: options}
        self._shared = {name: options[name] for name in SHARED_OPTIONS if name in options}
        self._has_data = frame.n_uplink > 0
        middles = frame.downlink_start + frame.downlink_end, frame.pilot_start + frame.uplink_start
        self._ahead = (middles[0] - middles[1]) / (2 * frame.n_samples)
        self._plans = PlanFollower(self, plan)

    def set_method(self, method: str) -> None:
        """Starts anew with another estimator, from the next frame on."""
        if checks.choice("method", method, ESTIMATORS) == self.method:
            return
        if ESTIMATORS[method].uses_data and not self._has_data:
            raise InputError(f"method {method!r} needs uplink data on the second input")
        options = self._options.get(method, self._shared)
        self.estimator = make_estimator(
            self._plans.plan, self.estimator.n_antennas, method, **options
        )
        self.method = method

    def begin(self) -> None:
        super().begin()
        self._has_data = len(self._readers) > 1
        self._plans.begin()
        self.estimator.reset()

    def limit(self, first: int, count: int) -> int:
        return self._plans.advance(first, count)

    def retuned(self) -> None:
        self.estimator.reset()

    def process_frames(
        self, first: int, inputs: list[np.ndarray], outputs: list[np.ndarray]
    ) -> None:
        estimator = self.estimator  # another thread may replace it
        if estimator.plan is not self._plans.plan:
            estimator.set_plan(self._plans.plan)
        if len(outputs) > 2 and estimator.has_memory:
            for f in range(len(inputs[0])):
                frame = slice(f, f + 1)
                result = estimator.estimate(inputs[0][frame], first + f, out=outputs[0][frame])
                outputs[1][frame] = result.error_var
                outputs[2][f] = estimator.predict(self._ahead).h
            return
        data = inputs[1] if len(inputs) > 1 else None
        result = estimator.estimate(inputs[0], first, data, out=outputs[0])
        for output, values in zip(outputs[1:], (result.error_var, result.h), strict=False):
            output[...] = values

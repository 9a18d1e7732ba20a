"""Follows gains and noise in the running stream."""

import numpy as np
import pmt

from mmimo.blocks.base.messages import to_message
from mmimo.blocks.streams.frame_block import FrameBlock
from mmimo.blocks.streams.frame_ports import NOISE, pilots_port
from mmimo.blocks.streams.plan_follower import PlanFollower
from mmimo.core.checks import InputError
from mmimo.frame import FrameFormat
from mmimo.learning.gains import check_identifiable
from mmimo.learning.window import Measurement, Window
from mmimo.plan import PilotPlan
from mmimo.setting import check_antennas, check_plan_fits

GAINS = pmt.intern("gains")


def gains_message(measured: Measurement, frame_index: int) -> object:
    return to_message(
        frame_index=frame_index,
        gains=measured.fit.gains,
        deviation=measured.fit.deviation,
        noise_var=measured.noise_var,
    )


class gain_tracker(FrameBlock):
    """Measures over the last ``window`` frames, eight times in each window.

    Inputs: Y (M, N); optionally the gatherer's noise. Without it the noise is the plan's.
    Each result leaves on ``gains``, with ``frame_index``, ``gains``, ``deviation``, ``noise_var``.

    Attributes:
        gains, noise_var: the latest result; None before the first.
        profiles, delays: with a wideband plan, the latest delay profiles, for ``design_pilots``.
    """

    def __init__(
        self, plan: PilotPlan, frame: FrameFormat, n_antennas: int, *, window: int = 200
    ) -> None:
        check_plan_fits(plan, frame)
        check_identifiable(plan)
        inputs = [pilots_port(frame, check_antennas(n_antennas, frame)), NOISE]
        self._window, self._length = Window(plan, window), window
        super().__init__(inputs, [], min_inputs=1)
        self.gains: np.ndarray | None = None
        self.noise_var: float | None = None
        self.profiles: np.ndarray | None = None
        self.delays: np.ndarray | None = None
        self._plans = PlanFollower(self, plan)
        self.gateway.message_port_register_out(GAINS)

    def begin(self) -> None:
        super().begin()
        self._plans.begin()
        self._window = Window(self._plans.plan, self._length)
        self.gains = self.noise_var = self.profiles = self.delays = None
        self._identifiable = True

    def limit(self, first: int, count: int) -> int:
        count = self._plans.advance(first, min(count, self._window.room))
        if self._plans.plan is not self._window.plan:
            self._window.restart(self._plans.plan)
            self._check_plan(first)
        return count

    def _check_plan(self, first: int) -> None:
        try:
            check_identifiable(self._window.plan)
            self._identifiable = True
        except InputError as error:
            self._identifiable, self.gains = False, None
            self.report("unidentifiable", "warning", str(error), frame_index=first)

    def retuned(self) -> None:
        self._window.restart(self._window.plan)

    def process_frames(
        self, first: int, inputs: list[np.ndarray], outputs: list[np.ndarray]
    ) -> None:
        if len(inputs) > 1:
            self._window.add_noise(inputs[1])
        if self._window.add(first, inputs[0]) and self._identifiable:
            measured = self._window.snapshot().measure()
            self._window.drop_before(measured.first_part)
            self.gains, self.noise_var = measured.fit.gains, measured.noise_var
            self.profiles, self.delays = measured.fit.profiles, measured.fit.delays
            last = first + len(inputs[0]) - 1
            self.gateway.message_port_pub(GAINS, gains_message(measured, last))

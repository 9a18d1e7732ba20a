"""Keeps the pilots fit for the gains, the noise and the users that there are."""

import numpy as np

from mmimo.blocks.base.buffers import Work
from mmimo.blocks.control import pilot_control
from mmimo.blocks.streams.frame_block import FrameBlock
from mmimo.blocks.streams.frame_ports import NOISE, pilots_port
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.setting import check_antennas, check_plan_fits


class pilot_controller(FrameBlock):
    """Measures as ``gain_tracker`` does, redesigns on another thread, and announces on ``plan``.

    Inputs: Y (M, N); optionally the gatherer's noise; the users' answers on ``ack``.
    Output: Y, without the frames for which a user has not confirmed the plan. Feed the estimator
    from it, and no frame is estimated with other pilots than were sent.

    Args:
        window: frames over which gains are measured.
        drift_db: the change in a gain or the noise that brings a new plan. With a wideband plan,
            so does a change in the delay profiles that costs as much in error.
        lead: frames of notice, on top of how far the users run ahead.
        repeat: frames between repeats of the plan, for late joiners.
        patience: frames after which a user that does not answer is left out.

    Attributes:
        plan: that of the latest frame.
    """

    n_paired = 1  # the noise comes later in the frame, and Y must not wait for it

    def __init__(
        self,
        plan: PilotPlan,
        frame: FrameFormat,
        n_antennas: int,
        *,
        window: int = pilot_control.WINDOW,
        drift_db: float = pilot_control.DRIFT_DB,
        lead: int = pilot_control.LEAD,
        repeat: int = pilot_control.REPEAT,
        patience: int = pilot_control.PATIENCE,
    ) -> None:
        check_plan_fits(plan, frame)
        pilots = pilots_port(frame, check_antennas(n_antennas, frame))
        super().__init__([pilots, NOISE], [pilots], min_inputs=1, min_outputs=0)
        settings = window, drift_db, lead, repeat, patience
        self._control = pilot_control.PilotControl(self, plan, *settings)

    @property
    def plan(self) -> PilotPlan:
        return self._control.plan

    def set_active(self, user: int, on: bool) -> None:
        """Lets a user join or leave, with the next plan."""
        self._control.set_active(user, on)

    def begin(self) -> None:
        super().begin()
        self._control.begin()

    def process(self, work: Work) -> None:
        if len(work.inputs) > 1:
            self._control.add_noise(work.input(1))
        super().process(work)

    def limit(self, first: int, count: int) -> int:
        return self._control.advance(first, count)

    def withholds(self) -> bool:
        return not self._control.confirmed

    def retuned(self) -> None:
        self._control.retuned()

    def process_frames(
        self, first: int, inputs: list[np.ndarray], outputs: list[np.ndarray]
    ) -> None:
        self._control.add(first, inputs[0])
        if outputs:
            outputs[0][...] = inputs[0]

"""The one pass with a pilot controller built in."""

from typing import Any

import numpy as np

from mmimo.blocks.base.block import Block
from mmimo.blocks.control.pilot_control import PilotControl
from mmimo.blocks.receive.frame_receiver import sample_receiver
from mmimo.blocks.streams.plan_follower import PlanFollower
from mmimo.plan import PilotPlan
from mmimo.waveform.fft_window import Placed
from mmimo.waveform.noise import noise_power, silent_span


class ControlledPlans(PlanFollower):
    """Takes each frame's plan straight from a controller in the same block. It has no input."""

    def __init__(self, block: Block, plan: PilotPlan) -> None:
        self._block, self.control, self._in_use = block, PilotControl(block, plan), plan

    @property
    def plan(self) -> PilotPlan:
        return self.control.plan

    def begin(self) -> None:
        self.control.begin()
        self._in_use = self.plan

    def advance(self, first: int, count: int) -> int:
        count = self.control.advance(first, count)
        if self.control.confirmed and self.plan is not self._in_use:
            self._in_use = self.plan
            self._changed(self.control.announcer.schedule.present.start)
        return count


class adaptive_receiver(sample_receiver):
    """It has the messages of ``pilot_controller``, and also its ``plan`` and ``set_active``."""

    follower = ControlledPlans
    plans: ControlledPlans

    @property
    def plan(self) -> PilotPlan:
        return self.plans.plan

    def set_active(self, user: int, on: bool) -> None:
        """Lets a user join or leave, with the next plan."""
        self.plans.control.set_active(user, on)

    def report(self, event: str, level: str, text: str, **fields: Any) -> None:
        super().report(event, level, text, **fields)
        self.plans.control.announcer.take_status({"event": event, **fields})

    def later_spans(self, advance: int) -> list[tuple[int, int]]:
        silent = silent_span(self.frame, advance)
        return super().later_spans(advance) + ([silent] if silent else [])

    def retuned(self) -> None:
        super().retuned()
        self.plans.control.retuned()

    def admits(self, placed: Placed, pilots: np.ndarray) -> bool:
        control, found = self.plans.control, placed.found
        if span := silent_span(self.frame, placed.advance):
            shape = found.n_frames, self.framing.n_antennas, span[1] - span[0]
            samples = self.read_samples(found, span[0], np.empty(shape, np.complex64))
            with np.errstate(invalid="ignore", over="ignore"):
                control.add_noise(noise_power(self.frame, samples))
        if control.confirmed:
            control.add(found.first, pilots)
        return control.confirmed

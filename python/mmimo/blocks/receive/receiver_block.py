"""The base of the blocks that run a ``Receiver`` on gathered frames."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mmimo.blocks.base.buffers import Port
from mmimo.blocks.streams.frame_block import FrameBlock
from mmimo.blocks.streams.frame_ports import (
    channel_port,
    data_port,
    pilots_port,
    quiet_port,
    variance_port,
)
from mmimo.blocks.streams.plan_follower import PlanFollower
from mmimo.blocks.streams.reporting import report_findings
from mmimo.receiving.detector import Reception
from mmimo.receiving.receiver import Receiver
from mmimo.waveform.noise import silent_span


class ReceiverBlock(FrameBlock):
    """Inputs: Y; the data and the quiet samples, if the frame has them.

    Outputs: ``own_outputs``; H; its error variance; H ahead.
    """

    def __init__(self, receiver: Receiver, own_outputs: Sequence[Port], **optional: Any) -> None:
        frame, n_antennas, n_users = receiver.frame, receiver.n_antennas, receiver.plan.n_users
        inputs = [pilots_port(frame, n_antennas)]
        inputs += [data_port(frame, n_antennas)] if frame.n_uplink else []
        inputs += [quiet_port(frame, n_antennas)] if silent_span(frame) else []
        channel = channel_port(frame, n_antennas, n_users)
        outputs = [*own_outputs, channel, variance_port(frame, n_users), channel]
        super().__init__(inputs, outputs, **optional)
        self.receiver = receiver
        self._plans = PlanFollower(self, receiver.plan)

    def begin(self) -> None:
        super().begin()
        self._plans.begin()
        self.receiver.plan = self._plans.plan
        self.receiver.restart()

    def limit(self, first: int, count: int) -> int:
        return self._plans.advance(first, min(count, self.receiver.room))

    def retuned(self) -> None:
        self.receiver.reset()

    def receive(
        self, first: int, inputs: list[np.ndarray], estimates: list[np.ndarray]
    ) -> Reception:
        """Fills the connected ones of H, its error variance and H ahead."""
        pilots, *rest = inputs
        data = rest.pop(0) if rest and self.receiver.frame.n_uplink else None
        h, error_var, ahead = (*estimates, None, None, None)[:3]
        found = self.receiver.receive(
            first, pilots, data, *rest, plan=self._plans.plan, h=h, h_ahead=ahead
        )
        if error_var is not None:
            error_var[...] = found.error_var.reshape(error_var.shape)
        report_findings(self, found.findings)
        return found

"""The base of the blocks that run a ``Receiver`` on gathered frames."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mmimo.blocks.base.block import Block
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
from mmimo.core.threads import checked_workers
from mmimo.plan import PilotPlan
from mmimo.receiving.detector import Received, Reception
from mmimo.receiving.receiver import Receiver
from mmimo.waveform.noise import silent_span


def estimate_ports(receiver: Receiver) -> list[Port]:
    """H; its error variance; H ahead."""
    channel = channel_port(receiver.frame, receiver.n_antennas, receiver.plan.n_users)
    return [channel, variance_port(receiver.frame, receiver.plan.n_users), channel]


def receive_into(
    block: Block,
    receiver: Receiver,
    received: Received,
    plan: PilotPlan,
    estimates: list[np.ndarray],
) -> Iterator[Reception]:
    """Fills the connected ones of ``estimate_ports`` and reports the findings, piece by piece."""
    (h, error_var, ahead), done = (*estimates, None, None, None)[:3], 0
    for found in receiver.receive_pieces(received, plan=plan, h=h, h_ahead=ahead):
        if error_var is not None:
            part = error_var[done : done + len(found.h)]
            part[...] = found.error_var.reshape(part.shape)
        report_findings(block, found.findings)
        done += len(found.h)
        yield found


class ReceiverBlock(FrameBlock):
    """Inputs: Y; the data and the quiet samples, if the frame has them.

    Outputs: ``own_outputs``; H; its error variance; H ahead.
    """

    def __init__(
        self, receiver: Receiver, own_outputs: Sequence[Port], workers: int | None, **optional: Any
    ) -> None:
        frame, n_antennas = receiver.frame, receiver.n_antennas
        self._workers = checked_workers(workers)
        inputs = [pilots_port(frame, n_antennas)]
        inputs += [data_port(frame, n_antennas)] if frame.n_uplink else []
        inputs += [quiet_port(frame, n_antennas)] if silent_span(frame) else []
        super().__init__(inputs, [*own_outputs, *estimate_ports(receiver)], **optional)
        self.receiver = receiver
        self.plans = PlanFollower(self, receiver.plan)

    def begin(self) -> None:
        super().begin()
        self.use_workers(self._workers)
        self.plans.begin()
        self.receiver.plan = self.plans.plan
        self.receiver.restart()

    def limit(self, first: int, count: int) -> int:
        return self.plans.advance(first, min(count, self.receiver.room))

    def retuned(self) -> None:
        self.receiver.reset()

    def received(self, first: int, inputs: list[np.ndarray]) -> Received:
        pilots, *rest = inputs
        data = rest.pop(0) if rest and self.receiver.frame.n_uplink else None
        return Received(first, pilots, data, rest[0] if rest else None)

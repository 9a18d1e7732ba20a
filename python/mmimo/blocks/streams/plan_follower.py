"""The ``plan`` message input: which plan holds for which frame."""

import dataclasses
from typing import Any

import numpy as np
import pmt

from mmimo.blocks.base.block import Block
from mmimo.blocks.base.messages import from_message, to_message
from mmimo.core import checks
from mmimo.core.limits import MAX_FRAME_INDEX
from mmimo.core.schedule import PlanSchedule, checked_plan_id
from mmimo.plan import PilotPlan, plan_from_json, plan_to_json
from mmimo.setting import check_replaces

ACK = pmt.intern("ack")


def plan_message(plan: PilotPlan, start_frame: int, plan_id: int | str | None = None) -> Any:
    """The message that makes blocks use ``plan`` from frame ``start_frame`` on."""
    checks.instance("plan", plan, PilotPlan)
    return to_message(
        start_frame=checks.integer("start_frame", start_frame, 0, MAX_FRAME_INDEX),
        plan_id=plan.id if plan_id is None else checked_plan_id(plan_id),
        plan=plan_to_json(plan),
    )


class PlanFollower:
    """A block's ``PlanSchedule``, fed by its ``plan`` input.

    Args:
        user: for a transmitter. It then answers every announcement on an ``ack`` output.
        wait: whether all users count as idle until the first announced plan starts.
    """

    def __init__(
        self, block: Block, plan: PilotPlan, *, user: int | None = None, wait: bool = False
    ) -> None:
        idle = np.zeros(plan.n_users, bool)
        self._initial = dataclasses.replace(plan, active=idle) if wait else plan
        self._block, self._user = block, user
        self._wants_active: bool | None = None
        self._parsed: tuple[str, PilotPlan] | None = None
        self._handle = block.listen("plan", self._receive)
        if user is not None:
            block.gateway.message_port_register_out(ACK)
        self.begin()

    @property
    def plan(self) -> PilotPlan:
        return self._schedule.plan

    def begin(self) -> None:
        """The streams start again, and so does the schedule."""
        self._schedule = PlanSchedule(self._initial)

    def advance(self, first: int, count: int) -> int:
        """Makes ``plan`` that of frame ``first``; returns for how many of ``count`` it holds."""
        self._block.drain("plan", self._handle)
        before, count = self.plan, self._schedule.advance(first, count)
        if self.plan is not before:
            since = self._schedule.since
            self._block.report("plan_changed", "info", "took a new plan", frame_index=since)
        return count

    def request_active(self, on: bool) -> None:
        """Asks the controller to let this user join or leave. Every later answer asks again."""
        self._wants_active = checks.flag("on", on)
        self._answer(self.plan.id, self._schedule.since)

    def _receive(self, message: Any) -> None:
        fields = from_message(message)
        start = checks.integer("start_frame", fields.get("start_frame"), 0, MAX_FRAME_INDEX)
        plan_id = checked_plan_id(fields.get("plan_id"))
        checks.instance("plan", fields.get("plan"), str)
        if self._parsed is None or self._parsed[0] != fields["plan"]:
            plan = plan_from_json(fields["plan"])
            check_replaces(plan, self.plan)
            self._parsed = fields["plan"], plan
        since = None
        try:
            since = self._schedule.announce(self._parsed[1], start, plan_id)
        finally:
            self._answer(plan_id, since)

    def _answer(self, plan_id: int | str, since: int | None) -> None:
        if self._user is not None:
            answer = to_message(
                user=self._user,
                plan_id=plan_id,
                start_frame=since,
                next_frame=self._schedule.next_frame,
                active=self._wants_active,
            )
            self._block.gateway.message_port_pub(ACK, answer)

"""The ``plan`` message input: which plan holds for which frame."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import pmt

from mmimo.blocks.base.block import Block
from mmimo.blocks.base.messages import from_message, to_message
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_FRAME_INDEX
from mmimo.plan import PilotPlan, plan_from_json, plan_to_json
from mmimo.setting import check_replaces

ACK = pmt.intern("ack")
MAX_COMING = 1024
MAX_ID_LENGTH = 128


def plan_message(plan: PilotPlan, start_frame: int, plan_id: int | str | None = None) -> Any:
    """The message that makes blocks use ``plan`` from frame ``start_frame`` on."""
    checks.instance("plan", plan, PilotPlan)
    return to_message(
        start_frame=checks.integer("start_frame", start_frame, 0, MAX_FRAME_INDEX),
        plan_id=plan.id if plan_id is None else _checked_id(plan_id),
        plan=plan_to_json(plan),
    )


def _checked_id(plan_id: Any) -> int | str:
    if isinstance(plan_id, str) and len(plan_id) <= MAX_ID_LENGTH:
        return plan_id
    return checks.integer("plan_id", plan_id, 0, (1 << 64) - 1)


class Announcement(NamedTuple):
    start_frame: int
    plan_id: int | str
    plan: PilotPlan


class PlanFollower:
    """Switches plans on exactly the announced frame, or not at all.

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

    def begin(self) -> None:
        """The streams start again, and so does the schedule."""
        self.plan = self._initial
        self._since = self._next = 0
        self._newest_number = -1
        self._coming: dict[int, PilotPlan] = {}

    def advance(self, first: int, count: int) -> int:
        """Makes ``plan`` that of frame ``first``; returns for how many of ``count`` it holds."""
        self._block.drain("plan", self._handle)
        for start in sorted(self._coming):
            if start > first:
                count = min(count, start - first)
                break
            if (plan := self._coming.pop(start)) != self.plan:
                self.plan, self._since = plan, start
                self._block.report("plan_changed", "info", "took a new plan", frame_index=start)
        self._next = first + count
        return count

    def request_active(self, on: bool) -> None:
        """Asks the controller to let this user join or leave. Every later answer asks again."""
        self._wants_active = checks.flag("on", on)
        self._answer(self.plan.id, self._since)

    def _receive(self, message: Any) -> None:
        start, plan_id, plan = self._read(message)
        since = self._holds_since(plan, max(start, self._next))
        if since is None:
            try:
                self._check_fresh(start, plan_id)
            except InputError:
                self._answer(plan_id, None)
                raise
            since = start
        # A repeat is kept too: an earlier start may yet be announced for another plan.
        if start >= self._next and len(self._coming) < MAX_COMING:
            self._coming[start] = plan
        if isinstance(plan_id, int):
            self._newest_number = max(self._newest_number, plan_id)
        self._answer(plan_id, since)

    def _read(self, message: Any) -> Announcement:
        fields = from_message(message)
        start = checks.integer("start_frame", fields.get("start_frame"), 0, MAX_FRAME_INDEX)
        plan_id = _checked_id(fields.get("plan_id"))
        text = fields.get("plan", None)
        checks.instance("plan", text, str)
        if self._parsed is None or self._parsed[0] != text:
            plan = plan_from_json(fields["plan"])
            check_replaces(plan, self.plan)
            self._parsed = fields["plan"], plan
        return Announcement(start, plan_id, self._parsed[1])

    def _holds_since(self, plan: PilotPlan, frame: int) -> int | None:
        """From when ``plan`` holds without a break up to ``frame``, as things stand."""
        holding, since = self.plan, self._since
        for start in sorted(self._coming):
            if start <= frame and self._coming[start] != holding:
                holding, since = self._coming[start], start
        return since if holding == plan else None

    def _check_fresh(self, start: int, plan_id: int | str) -> None:
        if start < self._next:
            raise InputError("the plan is stale: its start_frame has passed")
        if isinstance(plan_id, int) and plan_id < self._newest_number:
            raise InputError("the plan is stale: its plan_id is lower than one already taken")
        if len(self._coming) >= MAX_COMING:
            raise InputError(f"{MAX_COMING} plans are already waiting for their start_frame")

    def _answer(self, plan_id: int | str, since: int | None) -> None:
        if self._user is not None:
            answer = to_message(
                user=self._user,
                plan_id=plan_id,
                start_frame=since,
                next_frame=self._next,
                active=self._wants_active,
            )
            self._block.gateway.message_port_pub(ACK, answer)

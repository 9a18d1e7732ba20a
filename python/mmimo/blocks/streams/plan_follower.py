"""The ``plan`` message input: which plan holds for which frame."""

import contextlib
import dataclasses
from typing import Any

import numpy as np
import pmt
from numpy.typing import ArrayLike

from mmimo.blocks.base.block import Block
from mmimo.blocks.base.messages import from_message, to_message
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_FRAME_INDEX, MAX_FRAME_SAMPLES
from mmimo.core.schedule import PlanSchedule, checked_plan_id
from mmimo.plan import PilotPlan, plan_from_json, plan_to_json
from mmimo.setting import check_replaces

ACK = pmt.intern("ack")


def plan_message(
    plan: PilotPlan,
    start_frame: int,
    plan_id: int | str | None = None,
    *,
    timing_corrections: ArrayLike | None = None,
) -> Any:
    """The message that makes blocks use ``plan`` from frame ``start_frame`` on.

    User k adds ``timing_corrections[k]`` samples to its own ``timing_advance``, at once.
    """
    checks.instance("plan", plan, PilotPlan)
    return to_message(
        start_frame=checks.integer("start_frame", start_frame, 0, MAX_FRAME_INDEX),
        plan_id=plan.id if plan_id is None else checked_plan_id(plan_id),
        plan=plan_to_json(plan),
        timing_corrections=_checked_corrections(timing_corrections, plan.n_users),
    )


def _checked_corrections(values: Any, n_users: int) -> np.ndarray | None:
    if values is None:
        return None
    array = checks.numeric_array("timing_corrections", values, "iuf")
    whole = (abs(array) <= MAX_FRAME_SAMPLES) & (array == np.round(array))
    if array.shape != (n_users,) or not whole.all():
        raise InputError(f"timing_corrections must be {n_users} whole numbers of samples")
    return array


class PlanFollower:
    """A block's ``PlanSchedule``, fed by its ``plan`` input.

    Args:
        user: for a transmitter. It then answers every announcement on an ``ack`` output.
        wait: whether all users count as idle until the first announced plan starts.

    Attributes:
        timing_correction: the samples that the station wants added to this user's advance.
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
        self.timing_correction = 0

    def advance(self, first: int, count: int) -> int:
        """Makes ``plan`` that of frame ``first``; returns for how many of ``count`` it holds."""
        self._block.drain("plan", self._handle)
        before, count = self.plan, self._schedule.advance(first, count)
        if self.plan is not before:
            self._changed(self._schedule.since)
        return count

    def _changed(self, since: int) -> None:
        self._block.report("plan_changed", "info", "took a new plan", frame_index=since)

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
        corrections = _checked_corrections(fields.get("timing_corrections"), self.plan.n_users)
        if corrections is not None and self._user is not None:
            self.timing_correction = int(corrections[self._user])
        self._announce(self._parsed[1], start, plan_id)

    def _announce(self, plan: PilotPlan, start: int, plan_id: int | str) -> None:
        since = None
        try:
            since = self._schedule.announce(plan, start, plan_id)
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
                timing_correction=self.timing_correction or None,
            )
            self._block.gateway.message_port_pub(ACK, answer)


class PlanListener(PlanFollower):
    """For a block that only measures. It leaves the reporting to the blocks that use the plan.

    It runs ahead of those, so it also takes a plan that comes late, from its next frame on.
    """

    def _changed(self, since: int) -> None:
        pass

    def _receive(self, message: Any) -> None:
        with contextlib.suppress(InputError):
            super()._receive(message)

    def _announce(self, plan: PilotPlan, start: int, plan_id: int | str) -> None:
        self._schedule.announce(plan, max(start, self._schedule.next_frame), plan_id)

"""Which plan holds for which frame. Live blocks and the replay of a recording share this rule."""

from typing import Any, Generic, TypeVar

from mmimo.core import checks
from mmimo.core.checks import InputError

MAX_COMING = 1024
MAX_ID_LENGTH = 128

Plan = TypeVar("Plan")


def checked_plan_id(plan_id: Any) -> int | str:
    if isinstance(plan_id, str) and len(plan_id) <= MAX_ID_LENGTH:
        return plan_id
    return checks.integer("plan_id", plan_id, 0, (1 << 64) - 1)


class PlanSchedule(Generic[Plan]):
    """Switches plans on exactly the announced frame, or not at all.

    ``plan`` holds from frame ``since`` on; ``next_frame`` is the first that has not passed.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.since = self.next_frame = self.n_changes = 0
        self._newest_number = -1
        self._coming: dict[int, Plan] = {}

    def announce(self, plan: Plan, start: int, plan_id: int | str) -> int:
        """Returns from when ``plan`` will have held without a break. Raises if it is stale."""
        holding, since = self.plan, self.since
        for frame in sorted(self._coming):
            if frame <= max(start, self.next_frame) and self._coming[frame] != holding:
                holding, since = self._coming[frame], frame
        if holding != plan:
            if start < self.next_frame:
                raise InputError("the plan is stale: its start_frame has passed")
            if isinstance(plan_id, int) and plan_id < self._newest_number:
                raise InputError("the plan is stale: its plan_id is lower than one already taken")
            if len(self._coming) >= MAX_COMING:
                raise InputError(f"{MAX_COMING} plans are already waiting for their start_frame")
            since = start
        # A repeat is kept too: an earlier start may yet be announced for another plan.
        if start >= self.next_frame and len(self._coming) < MAX_COMING:
            self._coming[start] = plan
            if isinstance(plan_id, int):
                self._newest_number = max(self._newest_number, plan_id)
        return since

    def advance(self, first: int, count: int) -> int:
        """Makes ``plan`` that of frame ``first``; returns for how many of ``count`` it holds."""
        for start in sorted(self._coming):
            if start > first:
                count = min(count, start - first)
                break
            if (plan := self._coming.pop(start)) != self.plan:
                self.plan, self.since, self.n_changes = plan, start, self.n_changes + 1
        self.next_frame = first + count
        return count

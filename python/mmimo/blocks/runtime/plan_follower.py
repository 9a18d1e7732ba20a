"""The ``plan`` message input: which plan holds for which frame."""

from typing import Any

from mmimo import checks
from mmimo.blocks.runtime.block import Block
from mmimo.blocks.runtime.messages import from_message
from mmimo.files.plans import plan_from_json
from mmimo.limits import MAX_FRAME_INDEX
from mmimo.plan import PilotPlan
from mmimo.setting import check_replaces


class PlanFollower:
    def __init__(self, block: Block, plan: PilotPlan) -> None:
        self.plan = plan
        self._coming: dict[int, PilotPlan] = {}
        block.listen("plan", self._receive)

    def begin(self) -> None:
        """The streams start again."""

    def advance(self, first: int, count: int) -> int:
        """Makes ``plan`` that of frame ``first``, and returns for how many of ``count`` it holds."""
        for start in sorted(self._coming):
            if start > first:
                return min(count, start - first)
            self.plan = self._coming.pop(start)
        return count

    def _receive(self, message: Any) -> None:
        fields = from_message(message)
        start = checks.integer("start_frame", fields.get("start_frame"), 0, MAX_FRAME_INDEX)
        checks.instance("plan", fields.get("plan"), str)
        plan = plan_from_json(fields["plan"])
        check_replaces(plan, self.plan)
        self._coming[start] = plan

"""Plays a recording's plan messages to a ``PlanSchedule``, each at the sample where it came."""

from collections import deque
from collections.abc import Iterator

from mmimo.core.checks import InputError
from mmimo.core.schedule import PlanSchedule
from mmimo.plan import PilotPlan, plan_from_json
from mmimo.recordings.limits import MAX_TICK
from mmimo.recordings.recording import Recording
from mmimo.recordings.station import PlanChange
from mmimo.replay.framing import Framing


def fresh_changes(recording: Recording, framing: Framing | None) -> Iterator[PlanChange]:
    """Leaves out what came too late or was refused: a player runs ahead of its receiver."""
    schedule = PlanSchedule(recording.plan)
    for change in recording.plan_changes:
        if framing is not None and (passed := framing.last_before(change.heard_at)) is not None:
            schedule.advance(passed, 1)
        if _announce(schedule, change) and change.start_frame >= schedule.next_frame:
            yield change


class StoredSchedule(PlanSchedule[PilotPlan]):
    def __init__(self, plan: PilotPlan, framing: Framing) -> None:
        super().__init__(plan)
        self._frame, self._unheard = framing.frame, deque(framing.recording.plan_changes)

    def hear(self, position: int, count: int) -> int:
        """Takes what came before this frame's pilots ended; limits ``count`` to the next one."""
        pilots_end = position + self._frame.uplink_start
        while self._unheard and self._unheard[0].heard_at < pilots_end:
            _announce(self, self._unheard.popleft())
        coming = self._unheard[0].heard_at if self._unheard else MAX_TICK
        return min(count, (coming - pilots_end) // self._frame.n_samples + 1)


def _announce(schedule: PlanSchedule, change: PlanChange) -> bool:
    plan = plan_from_json(change.text, f"the plan for frame {change.start_frame}")
    try:
        schedule.announce(plan, change.start_frame, change.plan_id)
    except InputError:
        return False
    return True

"""Which of the stored plan messages a live receiver took, and which plan holds for a frame."""

from collections.abc import Iterator

from mmimo.plan import PilotPlan, plan_from_json
from mmimo.recordings.recording import Recording
from mmimo.recordings.station import PlanChange
from mmimo.replay.framing import Framing


def fresh_changes(recording: Recording, framing: Framing | None) -> Iterator[PlanChange]:
    """Leaves out what a block refuses as stale: a frame that has passed, or a lower number."""
    newest = -1
    for change in recording.plan_changes:
        passed = None if framing is None else framing.last_before(change.heard_at)
        if passed is not None and change.start_frame <= passed:
            continue
        if isinstance(change.plan_id, int):
            if change.plan_id < newest:
                continue
            newest = change.plan_id
        yield change


class Schedule:
    def __init__(self, plan: PilotPlan, framing: Framing) -> None:
        self.plan, self.n_changes = plan, 0
        self._frame = framing.frame
        self._changes = fresh_changes(framing.recording, framing)
        self._unheard = next(self._changes, None)
        self._coming: dict[int, str] = {}
        self._text: str | None = None

    def advance(self, first: int, position: int, count: int) -> int:
        """Makes ``plan`` that of frame ``first``; returns for how many of ``count`` it holds."""
        pilots_end = position + self._frame.uplink_start
        while self._unheard is not None and self._unheard.heard_at < pilots_end:
            self._coming[self._unheard.start_frame] = self._unheard.text
            self._unheard = next(self._changes, None)
        if self._unheard is not None:
            count = min(count, (self._unheard.heard_at - pilots_end) // self._frame.n_samples + 1)
        for start in sorted(self._coming):
            if start > first:
                return min(count, start - first)
            if (text := self._coming.pop(start)) != self._text:
                plan = plan_from_json(text, f"the plan for frame {start}")
                if plan != self.plan:
                    self.plan, self.n_changes = plan, self.n_changes + 1
                self._text = text
        return count

"""Which plan each frame has, and whether all users are known to have sent it."""

import math

import numpy as np

from mmimo.plan import PilotPlan

# Frames. Buffers explain less than this; a user that claims more has a wrong clock.
MOST_AHEAD = 50_000


class Rollout:
    """One plan on its way to the users.

    Attributes:
        since: for each user, the frame from which it sends this plan; infinite if unconfirmed.
    """

    def __init__(self, plan: PilotPlan, start: int, concerned: np.ndarray) -> None:
        self.plan, self.start = plan, start
        self.since: dict[int, float] = dict.fromkeys(concerned.nonzero()[0].tolist(), math.inf)

    @property
    def missing(self) -> list[int]:
        return [user for user, frame in self.since.items() if frame == math.inf]

    @property
    def valid_from(self) -> float:
        return max([self.start, *self.since.values()])


class Schedule:
    """The present plan and at most one to come. All times are frame indices.

    Args:
        lead: the least notice that users get, on top of how far they run ahead of the station.
    """

    def __init__(self, plan: PilotPlan, lead: int) -> None:
        self.present = Rollout(plan, 0, plan.active)
        self.present.since = dict.fromkeys(self.present.since, 0)
        self.coming: Rollout | None = None
        self.announced_at: int | None = None
        self._lead = lead
        self._ahead = self._last_start = 0

    @property
    def newest(self) -> Rollout:
        return self.coming or self.present

    @property
    def notice(self) -> int:
        # Users that work in bursts may be as far ahead again by the time that they hear.
        return self._lead + 2 * self._ahead

    def concerned(self, plan: PilotPlan, absent: np.ndarray) -> np.ndarray:
        """The users that must confirm ``plan``. Those that are ``absent`` are not waited for."""
        return (plan.active | self.present.plan.active) & ~absent

    def propose(self, plan: PilotPlan, now: int, absent: np.ndarray) -> None:
        # After every start ever announced, or a repeat of the old plan would undo this one.
        start = max(now + self.notice, self._last_start + 1)
        self.coming = Rollout(plan, start, self.concerned(plan, absent))

    def announcement(self, now: int) -> tuple[PilotPlan, int]:
        """The newest plan, and a start that a user who has not heard of it can still meet."""
        start = self.newest.start
        if start <= now + self._ahead:
            start = now + self.notice
        self._last_start = max(self._last_start, start)
        self.announced_at = now
        self._ahead -= self._ahead // 16
        return self.newest.plan, start

    def acknowledge(self, user: int, plan_id: object, since: int | None, next_frame: int) -> None:
        """``since`` is None if the announcement came too late."""
        if self.announced_at is not None:
            self._ahead = max(self._ahead, min(next_frame - self.announced_at, MOST_AHEAD))
        for rollout in (self.present, self.newest):
            if rollout.plan.id == plan_id and user in rollout.since:
                rollout.since[user] = math.inf if since is None else since

    def advance(self, first: int, count: int) -> tuple[int, bool]:
        """For how many of these frames the same holds, and whether they are confirmed."""
        if self.coming is not None and first >= self.coming.start:
            self.present, self.coming = self.coming, None
        if self.coming is not None:
            count = min(count, self.coming.start - first)
        valid_from = self.present.valid_from
        return (
            (count, True) if first >= valid_from else (int(min(count, valid_from - first)), False)
        )

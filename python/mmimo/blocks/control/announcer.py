"""The station's side of a plan change: it announces, repeats, and listens to the answers."""

from typing import Any, NamedTuple

import numpy as np
import pmt

from mmimo.blocks.base.block import Block
from mmimo.blocks.base.messages import from_message
from mmimo.blocks.control.timing_corrections import TimingCorrections
from mmimo.blocks.streams.plan_follower import plan_message
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_FRAME_INDEX
from mmimo.learning.rollout import Schedule
from mmimo.plan import PilotPlan

PLAN = pmt.intern("plan")
MAX_FRAMES = 1 << 32
ROLL_CALL_LEADS = 5  # times ``lead`` frames, after which a silent user no longer holds a plan up


class RollCall(NamedTuple):
    """A plan that waits for its start frame until ``awaited`` users have said where they are."""

    plan: PilotPlan
    awaited: set[int]
    deadline: int


class Announcer:
    """The arguments are ``pilot_controller``'s.

    Attributes:
        wanted: the users that want to be active.
        absent: those that were given up, until they answer again.
        answered: whether any user ever has.
    """

    def __init__(
        self, block: Block, plan: PilotPlan, lead: int, repeat: int, patience: int
    ) -> None:
        self._block, self._initial = block, plan
        self._lead = checks.integer("lead", lead, 1, MAX_FRAMES)
        self._repeat = checks.integer("repeat", repeat, 1, MAX_FRAMES)
        self._patience = checks.integer("patience", patience, 1, MAX_FRAMES)
        self._handle = block.listen("ack", self._receive)
        self._handle_arrival = block.listen("arrivals", self._receive_arrival)
        block.gateway.message_port_register_out(PLAN)
        self.begin()

    def begin(self) -> None:
        self.schedule = Schedule(self._initial, self._lead)
        self.wanted = self._initial.active.copy()
        self.absent = np.zeros_like(self.wanted)
        self.answered = False
        self._corrections = TimingCorrections(self._initial.n_users)
        self._missing_since: dict[int, int] = {}
        self._roll_call: RollCall | None = None
        self._now = 0

    @property
    def busy(self) -> bool:
        """Whether a plan is on its way."""
        return self._roll_call is not None or self.schedule.coming is not None

    def propose(self, plan: PilotPlan, now: int) -> None:
        """Repeats the present plan, and announces ``plan`` on the answers.

        Buffers fill and drain, so how far the users ran ahead at the last repeat says little.
        A start that one of them has passed would cost every frame until it gets another.
        """
        awaited = set(np.flatnonzero(self.schedule.concerned(plan, self.absent)).tolist())
        self._roll_call = RollCall(plan, awaited, now + ROLL_CALL_LEADS * self._lead)
        self._now = now
        self._announce(now)

    def _end_roll_call_if_due(self) -> None:
        call = self._roll_call
        if call is None or (call.awaited and self._now < call.deadline):
            return
        self._roll_call = None
        self.schedule.propose(call.plan, self._now, self.absent)
        self._announce(self._now)
        start = self.schedule.newest.start
        self._block.report("redesigned", "info", "announced a new plan", frame_index=start)

    def advance(self, first: int, count: int) -> tuple[int, bool]:
        """As ``Schedule.advance``, after what is due at frame ``first``."""
        self._block.drain("ack", self._handle)
        self._block.drain("arrivals", self._handle_arrival)
        schedule = self.schedule
        if schedule.announced_at is not None and first < schedule.announced_at:
            raise InputError(
                f"the frame index fell from {schedule.announced_at} to {first}, so the plans that "
                "were announced no longer hold; set the clocks first, then start station and users"
            )
        self._now = first
        self._end_roll_call_if_due()
        period = min(self._lead, self._repeat) if schedule.newest.missing else self._repeat
        if schedule.announced_at is None or first - schedule.announced_at >= period:
            self._announce(first)
        count, confirmed = schedule.advance(first, count)
        self._watch_missing(first)
        return count, confirmed

    def _announce(self, now: int) -> None:
        corrections = self._corrections.wanted if self._corrections.in_use else None
        message = plan_message(*self.schedule.announcement(now), timing_corrections=corrections)
        self._block.gateway.message_port_pub(PLAN, message)

    def _receive_arrival(self, message: Any) -> None:
        self.take_status(from_message(message))

    def take_status(self, fields: dict[str, Any]) -> None:
        """Of the block that measures the users' arrivals."""
        if (user := self._corrections.measured(fields)) is not None:
            correction = int(self._corrections.wanted[user])
            text = "asked a user to correct its timing"
            self._block.report("retimed", "info", text, user=user, timing_correction=correction)
            self._announce(self._now)

    def _watch_missing(self, now: int) -> None:
        missing = self.schedule.present.missing
        for user in set(missing) - self._missing_since.keys():
            text = "a user has not confirmed the plan; frames are dropped until it does"
            self._block.report("plan_missed", "warning", text, port=user, frame_index=now)
        self._missing_since = {user: self._missing_since.get(user, now) for user in missing}
        for user, since in self._missing_since.items():
            if now - since > self._patience and not self.absent[user]:
                self.absent[user] = True
                if not self.schedule.present.plan.active[user]:
                    del self.schedule.present.since[user]  # it was leaving anyway
                text = "a user does not answer, and is left out until it does"
                self._block.report("user_lost", "warning", text, port=user, frame_index=now)

    def _receive(self, message: Any) -> None:
        fields = from_message(message)
        user = checks.integer("user", fields.get("user"), 0, len(self.wanted) - 1)
        next_frame = checks.integer("next_frame", fields.get("next_frame"), 0, MAX_FRAME_INDEX)
        since, active = fields.get("start_frame"), fields.get("active")
        if since is not None:
            since = checks.integer("start_frame", since, 0, MAX_FRAME_INDEX)
        if active is not None:
            self.wanted[user] = checks.flag("active", active)
        plan_id = fields.get("plan_id")
        self.schedule.acknowledge(
            user, plan_id if isinstance(plan_id, str) else None, since, next_frame
        )
        self._corrections.acknowledge(user, next_frame, fields)
        self.answered = True
        if self.absent[user] and since is not None:
            self.absent[user] = False
            self._block.report("user_back", "info", "a lost user answers again", port=user)
        if self._roll_call is not None:
            self._roll_call.awaited.discard(user)
            self._end_roll_call_if_due()

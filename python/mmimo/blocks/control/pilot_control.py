"""What a ``pilot_controller`` does, for any block that sees each frame before it is received."""

from concurrent.futures import Future

import numpy as np

from mmimo.blocks.base.block import Block
from mmimo.blocks.control.announcer import Announcer
from mmimo.blocks.control.gain_tracker import GAINS, gains_message
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.threads import in_background
from mmimo.learning.gains import most_identifiable
from mmimo.learning.redesign import Review, review
from mmimo.learning.window import Window
from mmimo.plan import PilotPlan

WINDOW, DRIFT_DB, LEAD, REPEAT, PATIENCE = 200, 1.5, 100, 500, 2000


class PilotControl:
    """Gives a block the controller's message ports. The arguments are ``pilot_controller``'s.

    Call ``advance`` for all frames in turn, and ``add`` those that it leaves ``confirmed``.
    """

    def __init__(
        self,
        block: Block,
        plan: PilotPlan,
        window: int = WINDOW,
        drift_db: float = DRIFT_DB,
        lead: int = LEAD,
        repeat: int = REPEAT,
        patience: int = PATIENCE,
    ) -> None:
        if not plan.wideband and plan.n_users > most_identifiable(plan.n_pilots):
            raise InputError(
                f"{plan.n_pilots} pilot symbols can identify the gains of at most "
                f"{most_identifiable(plan.n_pilots)} users, and the plan has {plan.n_users}"
            )
        self._block, self._window, self._length = block, Window(plan, window), window
        self._drift_db = checks.number("drift_db", drift_db, 0.1, 100)
        self.announcer = Announcer(block, plan, lead, repeat, patience)
        self.confirmed = True
        block.gateway.message_port_register_out(GAINS)

    @property
    def plan(self) -> PilotPlan:
        return self.announcer.schedule.present.plan

    def set_active(self, user: int, on: bool) -> None:
        wanted = self.announcer.wanted
        wanted[checks.integer("user", user, 0, len(wanted) - 1)] = checks.flag("on", on)

    def begin(self) -> None:
        self.announcer.begin()
        self._window = Window(self.plan, self._length)
        self._review: Future[Review] | None = None
        self._fresh = False

    def advance(self, first: int, count: int) -> int:
        """Sets ``plan`` and ``confirmed`` for frame ``first``; returns for how many they hold."""
        if self._review is not None and self._review.done():
            finished, self._review = self._review, None
            self._act_on(finished, first)
        count, self.confirmed = self.announcer.advance(first, min(count, self._window.room))
        if self.plan is not self._window.plan:
            self._window.restart(self.plan)
            self._fresh = False
        if not self.confirmed:
            text = "dropped frames for which not all users have confirmed the plan"
            self._block.report("unconfirmed", "warning", text, frame_index=first, count=count)
        self._start_review_if_due()
        return count

    def retuned(self) -> None:
        self._window.restart(self.plan)

    def add(self, first: int, Y: np.ndarray) -> None:
        self._fresh |= self._window.add(first, Y)

    def add_noise(self, variances: np.ndarray) -> None:
        self._window.add_noise(variances)

    def _start_review_if_due(self) -> None:
        announcer = self.announcer
        if self._review is not None or announcer.busy:
            return
        if (announcer.absent & self.plan.active).any() or (self._fresh and self.confirmed):
            self._fresh, active = False, announcer.wanted & ~announcer.absent
            arguments = self._window.snapshot(), active, self._drift_db
            self._review = in_background(review, *arguments)

    def _act_on(self, finished: Future[Review], now: int) -> None:
        try:
            measured, plan = finished.result()
        except InputError as error:
            self._block.report(
                "redesign_failed", "warning", f"keeps the plan: {error}", frame_index=now
            )
            return
        if measured is not None:
            self._window.drop_before(measured.first_part)
            self._block.gateway.message_port_pub(GAINS, gains_message(measured, now))
        if plan is None or plan == self.plan:
            return
        if self.announcer.answered:
            self.announcer.propose(plan, now)
        else:
            text = "new pilots are due, but no user answers; connect their ack outputs"
            self._block.report("no_ack", "warning", text, frame_index=now)

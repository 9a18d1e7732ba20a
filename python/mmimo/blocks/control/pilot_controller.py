"""Keeps the pilots fit for the gains, the noise and the users that there are."""

from concurrent.futures import Future

import numpy as np

from mmimo.blocks.base.buffers import Work
from mmimo.blocks.control.announcer import Announcer
from mmimo.blocks.control.gain_tracker import GAINS, gains_message
from mmimo.blocks.streams.frame_block import FrameBlock
from mmimo.blocks.streams.frame_ports import NOISE, pilots_port
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.threads import in_background
from mmimo.frame import FrameFormat
from mmimo.learning.gains import most_identifiable
from mmimo.learning.redesign import Review, review
from mmimo.learning.window import Window
from mmimo.plan import PilotPlan
from mmimo.setting import check_antennas, check_plan_fits


class pilot_controller(FrameBlock):
    """Measures as ``gain_tracker`` does, redesigns on another thread, and announces on ``plan``.

    Inputs: Y (M, N); optionally the gatherer's noise; the users' answers on ``ack``.
    Output: Y, without the frames for which a user has not confirmed the plan. Feed the estimator
    from it, and no frame is estimated with other pilots than were sent.

    Args:
        window: frames over which gains are measured.
        drift_db: the change in a gain or the noise that brings a new plan. With a wideband plan,
            so does a change in the delay profiles that costs as much in error.
        lead: frames of notice, on top of how far the users run ahead.
        repeat: frames between repeats of the plan, for late joiners.
        patience: frames after which a user that does not answer is left out.

    Attributes:
        plan: that of the latest frame.
    """

    n_paired = 1  # the noise comes later in the frame, and Y must not wait for it

    def __init__(
        self,
        plan: PilotPlan,
        frame: FrameFormat,
        n_antennas: int,
        *,
        window: int = 200,
        drift_db: float = 1.5,
        lead: int = 100,
        repeat: int = 500,
        patience: int = 2000,
    ) -> None:
        check_plan_fits(plan, frame)
        if not plan.wideband and plan.n_users > most_identifiable(plan.n_pilots):
            raise InputError(
                f"{plan.n_pilots} pilot symbols can identify the gains of at most "
                f"{most_identifiable(plan.n_pilots)} users, and the plan has {plan.n_users}"
            )
        pilots = pilots_port(frame, check_antennas(n_antennas, frame))
        self._window, self._length = Window(plan, window), window
        self._drift_db = checks.number("drift_db", drift_db, 0.1, 100)
        super().__init__([pilots, NOISE], [pilots], min_inputs=1, min_outputs=0)
        self._announcer = Announcer(self, plan, lead, repeat, patience)
        self.gateway.message_port_register_out(GAINS)

    @property
    def plan(self) -> PilotPlan:
        return self._announcer.schedule.present.plan

    def set_active(self, user: int, on: bool) -> None:
        """Lets a user join or leave, with the next plan."""
        wanted = self._announcer.wanted
        wanted[checks.integer("user", user, 0, len(wanted) - 1)] = checks.flag("on", on)

    def begin(self) -> None:
        super().begin()
        self._announcer.begin()
        self._window = Window(self.plan, self._length)
        self._review: Future[Review] | None = None
        self._fresh = False

    def process(self, work: Work) -> None:
        if len(work.inputs) > 1:
            self._window.add_noise(work.input(1))
        super().process(work)

    def limit(self, first: int, count: int) -> int:
        if self._review is not None and self._review.done():
            finished, self._review = self._review, None
            self._act_on(finished, first)
        count, self._confirmed = self._announcer.advance(first, min(count, self._window.room))
        if self.plan is not self._window.plan:
            self._window.restart(self.plan)
            self._fresh = False
        if not self._confirmed:
            text = "dropped frames for which not all users have confirmed the plan"
            self.report("unconfirmed", "warning", text, frame_index=first, count=count)
        self._start_review_if_due()
        return count

    def withholds(self) -> bool:
        return not self._confirmed

    def retuned(self) -> None:
        self._window.restart(self.plan)

    def process_frames(
        self, first: int, inputs: list[np.ndarray], outputs: list[np.ndarray]
    ) -> None:
        self._fresh |= self._window.add(first, inputs[0])
        if outputs:
            outputs[0][...] = inputs[0]

    def _start_review_if_due(self) -> None:
        announcer = self._announcer
        if self._review is not None or announcer.busy:
            return
        if (announcer.absent & self.plan.active).any() or (self._fresh and self._confirmed):
            self._fresh, active = False, announcer.wanted & ~announcer.absent
            arguments = self._window.snapshot(), active, self._drift_db
            self._review = in_background(review, *arguments)

    def _act_on(self, finished: Future[Review], now: int) -> None:
        try:
            measured, plan = finished.result()
        except InputError as error:
            self.report("redesign_failed", "warning", f"keeps the plan: {error}", frame_index=now)
            return
        if measured is not None:
            self._window.drop_before(measured.first_part)
            self.gateway.message_port_pub(GAINS, gains_message(measured, now))
        if plan is None or plan == self.plan:
            return
        if self._announcer.answered:
            self._announcer.propose(plan, now)
        else:
            text = "new pilots are due, but no user answers; connect their ack outputs"
            self.report("no_ack", "warning", text, frame_index=now)

"""When the learner works in the background, and when its model is taken."""

import math
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import NamedTuple

import numpy as np

from mmimo.core.threads import in_background
from mmimo.estimation.adaptive.filter import ChannelFilter, Observations
from mmimo.estimation.adaptive.learner import Learner, ModelUpdate


class Stage(NamedTuple):
    """Up to an age in frames: the frames between model updates, and those that each may take."""

    end: float
    interval: int
    delay: int


# The first updates matter most, so the filter waits for them if it must.
STAGES = Stage(64, 8, 2), Stage(256, 16, 8), Stage(512, 32, 24), Stage(math.inf, 128, 120)


class LearningSchedule:
    """In turn hands observations to the learner, and takes its update a fixed lag later.

    Where a method takes ``live``, that says not to wait for a learner that is still at work.

    Attributes:
        learner: None if nothing is to be learned. The frames are counted all the same.
        age: the frames that were handed over since learning began.
        until_event: the frames before ``step`` is due. The estimator counts them down.
        missed: the updates that have come late. The estimator clears it.
    """

    def __init__(self) -> None:
        self.missed = 0
        self.use(None)

    def use(self, learner: Learner | None) -> None:
        """Starts from the beginning with this one."""
        self.learner, self._overdue = learner, False
        self.age, self.until_event = 0, STAGES[0].interval
        self._observations: list[Observations] = []
        self._update: Future[ModelUpdate] | None = None
        # What the learner must be told once an update that is no longer wanted has ended.
        self._owed: list[Callable[[], None]] = []

    @property
    def busy(self) -> bool:
        return self._update is not None and not self._update.done()

    def observe(self, seen: Observations) -> None:
        if self.learner is not None:
            self._observations.append(seen)

    def step(self, filter_: ChannelFilter, *, separable: bool, live: bool) -> ModelUpdate | None:
        """Returns the update that is due, or starts the next one."""
        stage = next(stage for stage in STAGES if self.age < stage.end)
        self.until_event = stage.interval - stage.delay
        was_overdue, self._overdue = self._overdue, live and self.busy
        if self._overdue:
            self.missed += not was_overdue
            self.until_event = max(stage.delay // 8, 2)
        elif self._update is not None:
            return self.take(live=False)
        elif self.learner is not None and self._observations:
            seen, self._observations = self._observations, []
            self.age += sum(len(piece.frames) for piece in seen)
            snr = (abs(filter_.pilots) ** 2).sum(axis=0)
            arguments = seen, filter_.model, snr, self.age, separable
            self._update = in_background(self.learner.learn, *arguments)
            self.until_event = stage.delay
        return None

    def take(self, *, live: bool) -> ModelUpdate | None:
        """The update that is under way, if it is still wanted."""
        if self._update is None or (live and self.busy):
            return None
        update, self._update = self._update.result(), None
        owed, self._owed = self._owed, []
        for news in owed:
            news()
        return None if owed else update

    def interrupt(self) -> None:
        """Later frames do not go on from the earlier ones."""
        self._observations.clear()
        if self.learner is not None:
            self._tell(self.learner.interrupt)

    def forget(self, users: np.ndarray) -> None:
        if self.learner is not None:
            self._tell(partial(self.learner.forget, users.copy()))

    def use_cells(self, filter_: ChannelFilter) -> None:
        if self.learner is not None:
            self._tell(partial(self.learner.use_cells, filter_))

    def relearn(self) -> None:
        """Goes back to the second stage."""
        self.age = min(self.age, int(STAGES[0].end))
        self.until_event = min(self.until_event, STAGES[1].interval)

    def restart(self, users: np.ndarray, *, live: bool) -> None:
        """Goes back to the first stage, without what is under way, and forgets ``users``."""
        if not self._owed:
            self.take(live=live)
        self.interrupt()
        self.forget(users)
        self.age, self.until_event = 0, STAGES[0].interval

    def _tell(self, news: Callable[[], None]) -> None:
        if self._update is None:
            news()
        else:
            self.missed += not self._owed
            self._owed.append(news)

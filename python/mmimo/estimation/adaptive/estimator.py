"""A filter on the sample path, and a learner beside it."""

import dataclasses
import math
from abc import abstractmethod
from concurrent.futures import Future

import numpy as np

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.threads import in_background
from mmimo.estimation.adaptive.filter import ChannelFilter, Looks
from mmimo.estimation.adaptive.learner import Learner, Lesson
from mmimo.estimation.adaptive.model import ChannelModel
from mmimo.estimation.estimator import Estimate, Estimator
from mmimo.plan import PilotPlan

# Until an age: the frames between lessons, and how many of them the learner has for its work.
# The first lessons matter most, so the filter waits for them if it must.
INTERVALS = ((64, 8, 2), (256, 16, 8), (512, 32, 24), (math.inf, 128, 120))
AGE_AFTER_SURPRISE = 64
HURRIED_FRAMES = 16
SURPRISE = 3.0
NEW_GAIN_DB = 1.5
LONGEST_GAP = 1 << 20


class AdaptiveEstimator(Estimator):
    """Lessons are taken at fixed frame counts, so results do not depend on timing or chunking."""

    has_memory = True
    needs_hopping = True

    def __init__(self, plan: PilotPlan, n_antennas: int) -> None:
        super().__init__(plan, n_antennas)
        self.reset()

    @abstractmethod
    def _start(self, n_carriers: int) -> tuple[ChannelFilter, Learner | None]:
        """A filter that knows nothing yet, and what teaches it."""

    def _flat_model(self) -> ChannelModel:
        return ChannelModel.memoryless(np.ones((self.plan.n_users, self.n_antennas)))

    @property
    def _separable(self) -> bool:
        """Whether successive frames can tell all users apart."""
        return self.plan.hopping or self.plan.active.sum() <= self.plan.n_pilots

    def reset(self) -> None:
        self._filter: ChannelFilter | None = None
        self._learner: Learner | None = None
        self._lesson: Future[Lesson] | None = None
        self._looks: list[Looks] = []
        self._last: Estimate | None = None
        self._age = self._position = 0
        self._until_event = INTERVALS[0][1]
        self._usual_excess, self._error_scale = math.inf, 1.0

    def set_plan(self, plan: PilotPlan) -> None:
        old = self.plan
        super().set_plan(plan)
        if self._filter is None:
            return
        self._interrupt()
        ratio = old.gains / plan.gains
        new = (abs(10 * np.log10(ratio)) > NEW_GAIN_DB) | (plan.active != old.active)
        model = self._filter.model
        self._filter.use_pilots(plan)
        self._filter.rescale(np.sqrt(ratio))
        self._filter.forget(new)
        if self._learner is not None:
            self._learner.forget(new)
            power = np.where(new[:, None], 1.0, model.power)
            kept = dataclasses.replace(model, power=power)
            self._filter.set_model(kept if self._separable else ChannelModel.memoryless(power))
            if new.any():
                self._hurry()

    def predict(self, frames_ahead: float) -> Estimate:
        """The channel ``frames_ahead`` after the pilots of the last frame that was estimated.

        ``h`` is (S, M, K) and ``error_var`` is (S, K), without S if the frames had no such axis.
        What the model takes as new in every frame holds until the next frame.
        """
        ahead = checks.number("frames_ahead", frames_ahead, 0, LONGEST_GAP)
        if self._filter is None or self._last is None:
            raise InputError("there is nothing to predict from: estimate a frame first")
        h, error_var = self._prediction(self._filter, ahead)
        if ahead < 1:
            now = self._prediction(self._filter, 0)
            h = h + self._last.h - now.h
            error_var = np.maximum(error_var - now.error_var, 0) + self._last.error_var
        h = h.astype(np.complex64)
        error_var = np.tile(error_var.astype(np.float32), (len(h), 1))
        return Estimate(h, error_var) if self._has_carriers else Estimate(h[0], error_var[0])

    def _prediction(self, filter_: ChannelFilter, ahead: float) -> Estimate:
        model = filter_.model
        weights = model.predictor(ahead)
        h, error = filter_.combined(weights)
        unknown = model.power.mean(axis=1) * (1 - model.steady * (weights**2).sum(axis=1))
        turn = np.exp(1j * model.rotation * ahead)
        return Estimate(h * (turn * filter_.roots), (error + unknown) * self.plan.gains)

    def _estimate(
        self,
        Y: np.ndarray,
        first_frame: int,
        data: np.ndarray | None,
        h: np.ndarray,
        error_var: np.ndarray,
    ) -> None:
        filter_ = self._filter_at(first_frame, Y.shape[1])
        parts = Y.view(np.float32).reshape(len(Y), -1)
        usable = np.maximum(parts.max(axis=1), -parts.min(axis=1)) < self._fault_level
        errors = np.empty((len(Y), self.plan.n_users), np.float32)
        done = 0
        while done < len(Y):
            if not self._until_event:
                self._learn(filter_)
            good = usable[done : done + self._until_event]
            count = len(good) if good.all() else int(good.argmin())
            if count:
                part = slice(done, done + count)
                count = self._follow(filter_, Y[part], first_frame + done, h[part], errors[part])
                self._until_event -= count
                done += count
            else:
                filter_.coast(1)
                h[done], errors[done] = self._prediction(filter_, 0)
                done += 1
        error_var[...] = errors[:, None]
        self._position = first_frame + len(Y)
        self._last = Estimate(h[-1].copy(), errors[-1])

    def _filter_at(self, frame: int, n_carriers: int) -> ChannelFilter:
        """The filter, with its states at the frame before ``frame``."""
        if self._filter is None:
            self._filter, self._learner = self._start(n_carriers)
        elif n_carriers != self._filter.n_carriers:
            raise InputError(
                f"Y has {n_carriers} subcarriers, but earlier frames had "
                f"{self._filter.n_carriers}; call reset() before changing their number"
            )
        elif not 0 <= frame - self._position <= LONGEST_GAP:
            self._interrupt()
            self._filter.forget(np.ones(self.plan.n_users, bool))
        elif frame > self._position:
            self._filter.coast(frame - self._position)
        return self._filter

    def _follow(
        self, filter_: ChannelFilter, Y: np.ndarray, first: int, h: np.ndarray, errors: np.ndarray
    ) -> int:
        """Estimates at least one of these frames, and returns how many."""
        # With few samples in a frame, chance alone gives a large excess.
        samples = Y.shape[1] * Y.shape[2] * max(min(Y.shape[3], self.plan.active.sum()), 1)
        most_excess = self._usual_excess * (SURPRISE + 20 / samples)
        looks = filter_.update(Y, first, h, errors, most_excess)
        done = len(looks.frames)
        errors[:done] *= self._error_scale
        if done and self._learner is not None:
            self._looks.append(looks)
        if done == len(Y):
            return done
        # The channel has jumped, or this frame is spoilt. Nothing is learned from it.
        filter_.forget(np.ones(self.plan.n_users, bool))
        frame = slice(done, done + 1)
        again = filter_.update(Y[frame], first + done, h[frame], errors[frame], math.inf)
        self._usual_excess = max(1.5 * self._usual_excess, float(again.excess.mean()))
        self._hurry(done + 1)
        return done + 1

    def _learn(self, filter_: ChannelFilter) -> None:
        """In turn hands looks to the learner, and takes its lesson some frames later."""
        _, interval, delay = next(stage for stage in INTERVALS if self._age < stage[0])
        self._until_event = interval - delay
        if self._lesson is not None:
            self._take_lesson()
        elif self._learner is not None and self._looks:
            looks, self._looks = self._looks, []
            self._age += sum(len(piece.frames) for piece in looks)
            arguments = looks, filter_.model, self._age, self._separable
            self._lesson = in_background(self._learner.learn, *arguments)
            self._until_event = delay

    def _take_lesson(self) -> None:
        if self._lesson is not None and self._filter is not None:
            lesson, self._lesson = self._lesson.result(), None
            self._filter.set_model(lesson.model)
            self._usual_excess, self._error_scale = lesson.usual_excess, lesson.error_scale

    def _interrupt(self) -> None:
        self._take_lesson()
        self._looks.clear()
        if self._learner is not None:
            self._learner.interrupt()

    def _hurry(self, done: int = 0) -> None:
        self._age, self._error_scale = min(self._age, AGE_AFTER_SURPRISE), 1.0
        self._until_event = min(self._until_event, HURRIED_FRAMES + done)

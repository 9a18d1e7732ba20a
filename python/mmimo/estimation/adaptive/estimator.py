"""A filter on the sample path, and a learner beside it."""

import dataclasses
import math
from abc import abstractmethod
from concurrent.futures import Future
from typing import NamedTuple

import numpy as np

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.threads import in_background
from mmimo.estimation.adaptive.filter import ChannelFilter, Observations
from mmimo.estimation.adaptive.learner import Learner, ModelUpdate
from mmimo.estimation.adaptive.model import ChannelModel
from mmimo.estimation.estimator import Estimate, Estimator
from mmimo.plan import PilotPlan


class Stage(NamedTuple):
    """Up to an age in frames: the frames between model updates, and those that each may take."""

    end: float
    interval: int
    delay: int


# The first updates matter most, so the filter waits for them if it must.
STAGES = Stage(64, 8, 2), Stage(256, 16, 8), Stage(512, 32, 24), Stage(math.inf, 128, 120)
# A frame marks a change if its NIS is over the usual one by CHANGE_NIS + CHANCE_NIS / samples.
# One sample's NIS is exponential, so chance takes it past 23 once in 10^10 frames.
CHANGE_NIS, CHANCE_NIS = 3.0, 20.0
# A user whose gain a new plan moves by more than this is learned anew.
NEW_GAIN_DB = 1.5
# After a longer gap, in frames, no model has any memory left.
LONGEST_GAP = 1 << 20


class AdaptiveEstimator(Estimator):
    """Models are updated at fixed frame counts, so results do not depend on timing or chunking."""

    has_memory = True
    needs_hopping = True

    def __init__(self, plan: PilotPlan, n_antennas: int) -> None:
        super().__init__(plan, n_antennas)
        self.reset()

    @abstractmethod
    def _start(self, n_carriers: int) -> tuple[ChannelFilter, Learner | None]:
        """A filter that knows nothing yet, and its learner."""

    def _flat_model(self) -> ChannelModel:
        return ChannelModel.memoryless(np.ones((self.plan.n_users, self.n_antennas)))

    @property
    def _separable(self) -> bool:
        """Whether successive frames can tell all users apart."""
        return self.plan.hopping or self.plan.active.sum() <= self.plan.n_pilots

    def reset(self) -> None:
        self._filter: ChannelFilter | None = None
        self._learner: Learner | None = None
        self._update: Future[ModelUpdate] | None = None
        self._observations: list[Observations] = []
        self._last: Estimate | None = None
        self._age = self._position = 0
        self._until_event = STAGES[0].interval
        self._usual_nis, self._error_scale = math.inf, 1.0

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
                self._relearn()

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
        unknown = model.power.mean(axis=1) * (1 - model.correlated_share * (weights**2).sum(axis=1))
        rotation = np.exp(1j * model.rotation * ahead)
        return Estimate(h * (rotation * filter_.root_gains), (error + unknown) * self.plan.gains)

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
                out = Estimate(h[part], errors[part])
                count = self._follow(filter_, Y[part], first_frame + done, out)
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

    def _follow(self, filter_: ChannelFilter, Y: np.ndarray, first: int, out: Estimate) -> int:
        """Estimates at least one of these frames, and returns how many."""
        _, n_carriers, n_antennas, n_pilots = Y.shape
        samples = n_carriers * n_antennas * max(min(n_pilots, self.plan.active.sum()), 1)
        seen = filter_.update(Y, first, out, self._usual_nis * (CHANGE_NIS + CHANCE_NIS / samples))
        done = len(seen.frames)
        out.error_var[:done] *= self._error_scale
        if done and self._learner is not None:
            self._observations.append(seen)
        if done == len(Y):
            return done
        # The channel has jumped, or this frame is spoilt. Nothing is learned from it.
        filter_.forget(np.ones(self.plan.n_users, bool))
        frame = slice(done, done + 1)
        out = Estimate(out.h[frame], out.error_var[frame])
        again = filter_.update(Y[frame], first + done, out, math.inf)
        self._usual_nis = max(1.5 * self._usual_nis, float(again.nis.mean()))
        self._relearn(done + 1)
        return done + 1

    def _learn(self, filter_: ChannelFilter) -> None:
        """In turn hands observations to the learner, and takes its update some frames later."""
        stage = next(stage for stage in STAGES if self._age < stage.end)
        self._until_event = stage.interval - stage.delay
        if self._update is not None:
            self._take_update()
        elif self._learner is not None and self._observations:
            seen, self._observations = self._observations, []
            self._age += sum(len(piece.frames) for piece in seen)
            learn = self._learner.learn
            self._update = in_background(learn, seen, filter_.model, self._age, self._separable)
            self._until_event = stage.delay

    def _take_update(self) -> None:
        if self._update is not None and self._filter is not None:
            update, self._update = self._update.result(), None
            self._filter.set_model(update.model)
            self._usual_nis, self._error_scale = update.usual_nis, update.error_scale

    def _interrupt(self) -> None:
        self._take_update()
        self._observations.clear()
        if self._learner is not None:
            self._learner.interrupt()

    def _relearn(self, done: int = 0) -> None:
        """Goes back to the second stage, ``done`` frames from now."""
        self._age, self._error_scale = min(self._age, int(STAGES[0].end)), 1.0
        self._until_event = min(self._until_event, STAGES[1].interval + done)

"""A filter on the sample path, and a learner beside it."""

import dataclasses
import math
from abc import abstractmethod

import numpy as np

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.kernel import native
from mmimo.estimation.adaptive.changes import Cause, ChangeDetector, starting_level
from mmimo.estimation.adaptive.filter import ChannelFilter, Forecast, Levels
from mmimo.estimation.adaptive.learner import Learner, ModelUpdate
from mmimo.estimation.adaptive.model import ChannelModel
from mmimo.estimation.adaptive.oscillators import Oscillators
from mmimo.estimation.adaptive.schedule import LearningSchedule
from mmimo.estimation.estimator import Estimate, Estimator
from mmimo.plan import PilotPlan

# A gain or noise that a new plan moves by more than this is learned anew.
NEW_GAIN_DB = 1.5
# After a longer gap, in frames, no model has any memory left.
LONGEST_GAP = 1 << 20
# So many loud frames in a row are a new level. Fewer are a burst.
LASTING_FRAMES = 3
# Samples without any noise are taken to have 60 dB less than the plan's.
MIN_NOISE_LEVEL = 1e-6
# Beyond this a sample's square would not fit single precision.
LARGEST_SAMPLE = 1e17


class AdaptiveEstimator(Estimator):
    """Models are updated at fixed frame counts, so results do not depend on timing or chunking."""

    has_memory = True
    needs_hopping = True

    def __init__(self, plan: PilotPlan, n_antennas: int) -> None:
        super().__init__(plan, n_antennas)
        self._schedule = LearningSchedule()
        self.reset()

    @abstractmethod
    def _start(self, n_carriers: int) -> tuple[ChannelFilter, Learner | None]:
        """A filter that knows nothing yet, and its learner."""

    def _prepare(self, Y: np.ndarray) -> int:
        """May replace the filter before frame ``Y[0]``. Returns the frames that it then serves."""
        return len(Y)

    def _flat_model(self) -> ChannelModel:
        return ChannelModel.memoryless(np.ones((self.plan.n_users, self.n_antennas)))

    @property
    def _separable(self) -> bool:
        """Whether successive frames can tell all users apart."""
        return self.plan.hopping or self.plan.active.sum() <= self.plan.n_pilots

    def reset(self) -> None:
        self._filter: ChannelFilter | None = None
        self._position = self._followed = self._loud_frames = 0
        self._use(None, None)

    def _use(self, filter_: ChannelFilter | None, learner: Learner | None) -> None:
        """Starts from the beginning with these."""
        self._filter = filter_
        self._schedule.use(learner)
        self._changes = ChangeDetector(self.plan.n_users)
        n_carriers = 1 if filter_ is None else filter_.n_carriers
        self._oscillators = Oscillators(self.plan.n_users, n_carriers, self.n_antennas)
        self._error_scale, self._suspected_noise, self._noise_from_floor = 1.0, 0.0, 1.0

    def set_plan(self, plan: PilotPlan) -> None:
        old = self.plan
        super().set_plan(plan)
        if (filter_ := self._filter) is None:
            return
        self._interrupt()
        moved = abs(10 * np.log10(old.gains / plan.gains)) > NEW_GAIN_DB
        new = moved | (plan.active != old.active)
        same_noise = abs(10 * np.log10(old.noise_var / plan.noise_var)) <= NEW_GAIN_DB
        self._noise_from_floor = 1.0
        levels, root_gains = filter_.levels, filter_.root_gains
        filter_.use_pilots(
            plan, Levels(np.where(moved, 1, levels.gains), levels.noise if same_noise else 1.0)
        )
        filter_.multiply((root_gains / filter_.root_gains)[None])
        filter_.forget(new)
        self._oscillators.active &= self._separable
        if self._schedule.learner is not None:
            self._schedule.forget(new)
            power = np.where(new[:, None], filter_.prior.ravel(), filter_.model.power)
            kept = dataclasses.replace(filter_.model, power=power)
            filter_.set_model(kept if self._separable else ChannelModel.memoryless(power))
            if new.any():
                self._relearn()

    def take_missed_updates(self) -> int:
        missed, self._schedule.missed = self._schedule.missed, 0
        return missed

    def predict(self, frames_ahead: float) -> Estimate:
        """The channel ``frames_ahead`` after the pilots of the last frame that was estimated.

        ``h`` is (S, M, K) and ``error_var`` is (S, K), without S if the frames had no such axis.
        What the model takes as new in every frame holds until the next frame, and so does a phase
        that jumps between frames. A frequency offset turns the phase all the time.
        """
        ahead = checks.number("frames_ahead", frames_ahead, 0, LONGEST_GAP)
        if (filter_ := self._filter) is None:
            raise InputError("there is nothing to predict from: estimate a frame first")
        mean, variance = filter_.forecast(ahead)
        if ahead < 1:
            now = filter_.forecast(0)
            mean = mean + filter_.latest.mean - now.mean
            variance = np.maximum(variance - now.variance, 0) + filter_.latest.variance
        h, error_var = filter_.as_estimate(Forecast(mean, variance))
        error_var = self._reported(filter_, np.broadcast_to(error_var, h.shape[::2]).astype("f4"))
        if self._oscillators.active:
            factors, kept = self._oscillators.drift(filter_, ahead)
            if ahead >= 1:
                error_var += (1 - kept**2) * (abs(h) ** 2).mean(axis=1)
            h *= (factors * kept).astype(np.complex64)[:, None]
        return Estimate(h, error_var) if self._has_carriers else Estimate(h[0], error_var[0])

    def _estimate(
        self,
        Y: np.ndarray,
        first_frame: int,
        data: np.ndarray | None,
        h: np.ndarray,
        error_var: np.ndarray,
    ) -> None:
        self._move_to(first_frame, Y.shape[1])
        schedule, peaks, done = self._schedule, native.largest_parts(Y), 0
        while done < len(Y):
            if not schedule.until_event and self._filter is not None:
                update = schedule.step(self._filter, separable=self._separable, live=self.live)
                self._adopt_update(update)
            count = self._count_usable(Y[done], peaks[done : done + schedule.until_event])
            if count:
                part = slice(done, done + self._prepare(Y[done : done + count]))
                done += self._follow(
                    Y[part], first_frame + done, Estimate(h[part], error_var[part])
                )
            else:
                filter_ = self._coast(1)
                h[done], error_var[done] = filter_.as_estimate(filter_.latest)
                done += 1
        self._position = first_frame + len(Y)

    def _count_usable(self, frame: np.ndarray, peaks: np.ndarray) -> int:
        """The frames before the first fault. ``peaks`` has their largest samples."""
        filter_ = self._filter
        assert filter_ is not None
        limit = min(self._fault_level * math.sqrt(filter_.highest_level), LARGEST_SAMPLE)
        if self._followed >= LASTING_FRAMES and native.all_below(peaks, limit):
            return len(peaks)
        usable = peaks < limit
        if not usable[0] and peaks[0] < LARGEST_SAMPLE:
            self._loud_frames += 1
            if self._loud_frames >= LASTING_FRAMES:
                self._followed, usable[0] = 0, True
        if usable[0] and self._followed < LASTING_FRAMES:
            # The very first frame may be a radio's transient, so the next ones are asked too.
            level = starting_level(self.plan, frame)
            if not 1 / 3 < level / np.median(filter_.levels.gains) < 3:
                self._begin(len(frame), level)
            return 1
        return len(usable) if usable.all() else int(usable.argmin())

    def _begin(self, n_carriers: int, level: float = 1.0) -> None:
        """Starts with nothing learned, at this factor on the plan's gains and noise."""
        filter_, learner = self._start(n_carriers)
        filter_.use_pilots(self.plan, filter_.levels.times(level))
        self._use(filter_, learner)

    def _move_to(self, frame: int, n_carriers: int) -> None:
        """Brings the filter's states to the frame before ``frame``."""
        if self._filter is None:
            self._begin(n_carriers)
        elif n_carriers != self._filter.n_carriers:
            raise InputError(
                f"Y has {n_carriers} subcarriers, but earlier frames had "
                f"{self._filter.n_carriers}; call reset() before changing their number"
            )
        elif not 0 <= frame - self._position <= LONGEST_GAP:
            self._interrupt()
            self._filter.forget(np.ones(self.plan.n_users, bool))
        elif frame > self._position:
            self._coast(frame - self._position)

    def _coast(self, frames: int) -> ChannelFilter:
        filter_ = self._filter
        assert filter_ is not None
        filter_.coast(frames)
        mean, variance = filter_.forecast(0)
        if self._oscillators.active:
            factors, kept = self._oscillators.drift(filter_, frames)
            filter_.multiply(factors)
            self._oscillators.apply(filter_, factors, frames)
            mean, kept = filter_.forecast(0).mean, kept.mean(axis=0)
            variance = variance + (1 - kept**2)[:, None] * (abs(mean) ** 2).mean(axis=0).T
            mean = mean * kept.astype(np.float32)
        filter_.latest = Forecast(mean, variance)
        return filter_

    def _follow(self, Y: np.ndarray, first: int, out: Estimate) -> int:
        """Estimates at least one of these frames, and returns how many."""
        filter_, oscillators = self._filter, self._oscillators
        assert filter_ is not None
        before, steps, correction = filter_.save(), None, None
        count = min(oscillators.until_measured, len(Y))
        if not count:
            # Only the estimators with memory have a use for the steps.
            wanted = self.has_memory and self._separable
            steps = oscillators.measure(filter_, Y[0], first) if wanted else None
            count = 1
        if steps is not None and oscillators.active:
            correction = oscillators.correction(filter_, steps)
            filter_.multiply(correction.factors)
            filter_.widen(correction.lasting_variance)
        seen = filter_.update(Y[:count], first, Estimate(out.h[:count], out.error_var[:count]))
        regular = self._changes.first_change(filter_, seen)
        if regular < count:
            filter_.restore(before)
            count = max(regular, 1)
            out = Estimate(out.h[:count], out.error_var[:count])
            if not regular:
                self._recover(filter_, Y[:1], first, out)
                return 1
            seen = filter_.update(Y[:count], first, out)

        self._reported(filter_, out.error_var[:count])
        if correction is not None:
            oscillators.apply(filter_, correction.factors / correction.mean_gain)
            filter_.stop_trend(correction.fitted)
            # Where the frame outweighs the memory, so it does the error of the steps.
            error = correction.variance * filter_.gains * filter_.mean_power
            out.error_var[0] += np.minimum(error, out.error_var[0]) * filter_.model.has_memory
        values = oscillators.steadied(filter_, seen.values)
        self._schedule.observe(seen if values is seen.values else seen._replace(values=values))
        was_active = oscillators.active
        oscillators.passed(filter_, steps, count)
        self._schedule.until_event -= count
        self._followed += count
        self._loud_frames = 0
        if oscillators.active and not was_active:
            self._begin_following(filter_)
        return count

    def _begin_following(self, filter_: ChannelFilter) -> None:
        """The steps may have passed for fast fading, or for noise."""
        gains, noise = filter_.levels
        filter_.use_pilots(self.plan, Levels(gains, noise / max(self._noise_from_floor, 1)))
        self._noise_from_floor = 1.0
        self._restart_learning(np.zeros(self.plan.n_users, bool))

    def _reported(self, filter_: ChannelFilter, error_var: np.ndarray) -> np.ndarray:
        """Adds, in place, what the learner has seen of errors that the filter does not know."""
        if self._error_scale != 1:
            error_var *= self._error_scale
        if self._suspected_noise:
            noise = self._suspected_noise * filter_.noise_var
            error_var += np.minimum(noise / self.plan.powers, filter_.gains) * self.plan.active
        return error_var

    def _recover(self, filter_: ChannelFilter, Y: np.ndarray, first: int, out: Estimate) -> None:
        """Estimates a frame that marks a change. Nothing is learned from it."""
        was_active = self._oscillators.active
        recovery = self._changes.recover(filter_, self._oscillators, Y, first, out)
        self._schedule.until_event -= 1
        self._followed += 1
        loud = recovery.cause in (Cause.NOISE, Cause.LEVEL)
        self._loud_frames = self._loud_frames + 1 if loud else 0
        if self._oscillators.active and not was_active:
            self._begin_following(filter_)
        if recovery.cause is Cause.NEW_USER:
            self._restart_learning(recovery.users)
        elif self._loud_frames >= LASTING_FRAMES:
            self._loud_frames = 0
            self._restart_learning(self.plan.active)
        elif loud:
            filter_.use_pilots(self.plan, recovery.levels)
        elif recovery.cause is Cause.LOST:
            self._changes.usual_nis *= 1.5
            self._changes.usual_user_nis *= 1.5
            self._relearn()

    def _adopt_update(self, update: ModelUpdate | None) -> None:
        if update is None or (filter_ := self._filter) is None:
            return
        filter_.set_model(update.model)
        self._changes.usual_nis, self._changes.usual_user_nis = update.nis, update.user_nis
        self._error_scale, self._suspected_noise = update.error_scale, update.noise.suspected
        if update.noise.factor != 1:
            gains, noise = filter_.levels
            noise = max(noise * update.noise.factor, MIN_NOISE_LEVEL * gains.min())
            filter_.use_pilots(self.plan, Levels(gains, noise))
            self._noise_from_floor *= update.noise.factor
            self._restart_learning(self.plan.active)

    def _interrupt(self) -> None:
        """Later frames do not go on from the earlier ones."""
        self._adopt_update(self._schedule.take(live=self.live))
        self._schedule.interrupt()

    def _relearn(self) -> None:
        self._schedule.relearn()
        self._error_scale = 1.0

    def _restart_learning(self, users: np.ndarray) -> None:
        self._schedule.restart(users, live=self.live)
        self._error_scale, self._suspected_noise = 1.0, 0.0

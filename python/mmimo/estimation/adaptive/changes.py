"""Change detection: which frames contradict the filter, and the least change that explains one."""

import dataclasses
import enum
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mmimo.core.kernel import native
from mmimo.estimation.adaptive.filter import ChannelFilter, Levels, Observations
from mmimo.estimation.adaptive.model import MIN_SHARE, NO_MEMORY
from mmimo.estimation.adaptive.oscillators import Oscillators
from mmimo.estimation.estimator import Estimate
from mmimo.plan import PilotPlan

# A frame marks a change if its NIS is over the usual one by CHANGE_NIS + CHANCE_NIS / samples.
# One sample's NIS is exponential, so chance takes it past 23 once in 10^10 frames.
CHANGE_NIS, CHANCE_NIS = 3.0, 20.0
# One user's NIS must be this much further out, and as far over the median user's.
USER_MARGIN = 2.0
# A step, or a user's old channel, shows in a frame from this many times its variance: 4 standard
# deviations.
SIGNIFICANCE = 8.0
# A user is new if it is this much stronger than the model has it, 6 dB.
NEW_USER_POWER = 4.0
# At the start, a level this far over the plan's (10 dB) is put down to the receiver's gain.
START_LEVEL = 10.0


class Cause(enum.Enum):
    """In the order in which they are tried."""

    JUMP = "some users' phase, delay or gain has stepped"
    LOST = "some users' channels are others than they were"
    NEW_USER = "a user has appeared"
    NOISE = "the channels hold, under more noise"
    LEVEL = "nothing holds, and all is louder"


class Recovery(NamedTuple):
    """``users`` is a mask of those that are new. ``levels`` leaves out a rise of NOISE or LEVEL."""

    cause: Cause
    users: np.ndarray
    levels: Levels


def level_over_assumed(filter_: ChannelFilter, Y: np.ndarray) -> float:
    """The power of one frame over the one that the filter expects."""
    signal = (abs(filter_.pilots) ** 2).mean(axis=0) @ filter_.mean_power
    return float(np.mean(abs(Y).astype(float) ** 2) / filter_.noise_var / (signal + 1))


def starting_level(plan: PilotPlan, Y: np.ndarray) -> float:
    """1, unless one frame is far louder than the plan says, or quieter than its noise alone."""
    power, chance = float(np.mean(abs(Y).astype(float) ** 2)), 1 + CHANCE_NIS / Y[0].size
    level = power / (plan.gains @ plan.data_powers + plan.noise_var)
    is_off = level > START_LEVEL * chance or 0 < power * chance**3 < plan.noise_var / 2
    return float(level) if is_off else 1.0


class ChangeDetector:
    """``usual_nis`` and ``usual_user_nis`` are infinite until the learner has measured them."""

    def __init__(self, n_users: int) -> None:
        self.usual_nis, self.usual_user_nis = np.inf, np.full(n_users, np.inf)

    def first_change(self, filter_: ChannelFilter, seen: Observations) -> int:
        """The number of frames before the first that marks a change."""
        limits = self._limit(filter_), self.usual_user_nis, _user_factor(filter_)
        if native.first_suspect(seen.nis, seen.user_nis, *limits) == len(seen.nis):
            return len(seen.nis)
        changed = self._too_high(filter_, seen) | self._outliers(filter_, seen).any(axis=1)
        return int(changed.argmax()) if changed.any() else len(changed)

    def _limit(self, filter_: ChannelFilter) -> float:
        return self.usual_nis * (CHANGE_NIS + CHANCE_NIS / filter_.n_innovations)

    def _too_high(self, filter_: ChannelFilter, seen: Observations) -> np.ndarray:
        return np.asarray(seen.nis.mean(axis=1, dtype=float) > self._limit(filter_))

    def _user_too_high(self, filter_: ChannelFilter, seen: Observations) -> np.ndarray:
        return np.asarray(seen.user_nis > self.usual_user_nis * _user_factor(filter_))

    def _outliers(self, filter_: ChannelFilter, seen: Observations) -> np.ndarray:
        """The users whose own NIS stands out, (F, K)."""
        outliers = self._user_too_high(filter_, seen)
        if outliers.any():
            typical = np.quantile(seen.user_nis[:, filter_.plan.active], 0.5, 1, method="lower")
            outliers &= seen.user_nis > USER_MARGIN * typical[:, None]
        return outliers

    def recover(
        self,
        filter_: ChannelFilter,
        oscillators: Oscillators,
        Y: np.ndarray,
        frame: int,
        out: Estimate,
    ) -> Recovery:
        """Estimates one frame that marks a change. The filter stands at the frame before."""
        plan, nobody = filter_.plan, np.zeros(filter_.plan.n_users, bool)

        def trial() -> Observations:
            before = filter_.save()
            seen = filter_.update(Y, frame, out)
            filter_.restore(before)
            return seen

        def done(cause: Cause, levels: Levels, new: np.ndarray = nobody) -> Recovery:
            filter_.update(Y, frame, out)
            return Recovery(cause, new, levels)

        found, lost = _follow_steps(filter_, oscillators, Y[0], frame)
        model, levels, before = filter_.model, filter_.levels, filter_.save()
        seen = trial()
        last, new, changed = self._restart_suspects(filter_, seen, trial)
        if not self._too_high(filter_, last)[0]:
            cause = Cause.LOST if (lost | changed).any() else Cause.JUMP
            return done(Cause.NEW_USER if new.any() else cause, filter_.levels, new)
        filter_.set_model(model)
        filter_.use_pilots(plan, levels)
        filter_.restore(before)

        remembered = model.has_memory & plan.active & ~lost
        loud = level_over_assumed(filter_, Y) > 2
        if remembered.any() and (loud or found[remembered].mean() > 0.5):
            # Interference does not grow with the noise, so one step falls short.
            for _ in range(3):
                noise = filter_.levels.noise * float(seen.nis.mean())
                filter_.use_pilots(plan, Levels(levels.gains, max(noise, levels.noise)))
                seen = trial()
            return done(Cause.NOISE, levels)

        filter_.forget(plan.active)
        seen = trial()
        if not self._too_high(filter_, seen)[0]:
            return done(Cause.LOST, levels)
        filter_.use_pilots(plan, levels.times(float(seen.nis.mean())))
        return done(Cause.LEVEL, levels)

    def _restart_suspects(
        self, filter_: ChannelFilter, seen: Observations, trial: Callable[[], Observations]
    ) -> tuple[Observations, np.ndarray, np.ndarray]:
        """One by one, as the highest NIS explains most and the others may only hear its leakage.

        Suspects are the users whose NIS stands out, and those that were taken to be absent.
        Returns the last trial, the users that are new, and all that were restarted.
        """
        absent = filter_.mean_power * filter_.levels.gains < 1 / NEW_USER_POWER
        suspects = self._outliers(filter_, seen)[0] | absent
        new, restarted = np.zeros((2, len(suspects)), bool)
        while (left := suspects & ~restarted & self._user_too_high(filter_, seen)[0]).any():
            user = np.arange(len(left)) == (seen.user_nis[0] * left).argmax()
            power = float((seen.energy - seen.noise_var)[0, user].sum() / filter_.prior.sum())
            filter_.forget(user)
            restarted |= user
            if power > NEW_USER_POWER * filter_.mean_power[user][0]:
                _start_anew(filter_, user, power)
                new |= user
            seen = trial()
        return seen, new, restarted


def _user_factor(filter_: ChannelFilter) -> float:
    return USER_MARGIN * (CHANGE_NIS + CHANCE_NIS / filter_.n_cells)


def _follow_steps(
    filter_: ChannelFilter, oscillators: Oscillators, Y: np.ndarray, frame: int
) -> tuple[np.ndarray, np.ndarray]:
    """Applies the steps that show. Returns whose old channel is found, and whose is lost."""
    has_memory = filter_.model.has_memory & filter_.plan.active
    if not has_memory.any():
        return has_memory, has_memory
    steps = oscillators.measure(filter_, Y, frame, freely=True)
    gain, chance = abs(steps.factor), SIGNIFICANCE * steps.variance
    found = has_memory & (gain**2 > chance)
    moved = abs(steps.factor - 1) ** 2 > chance
    delayed = found & (steps.delay**2 > 2 * SIGNIFICANCE * steps.delay_variance)
    phase = np.angle(steps.factor) * (found & (moved | oscillators.active))
    factors = oscillators.factors(np.exp(1j * phase), steps.delay * delayed)
    filter_.multiply(factors)
    oscillators.apply(filter_, factors)
    oscillators.jumped(filter_, steps)
    # A level lasts, so it takes twice as many standard deviations.
    scaled = found & (np.minimum(gain, abs(gain - 1)) ** 2 > 4 * chance)
    filter_.use_pilots(filter_.plan, _stepped(filter_.levels, gain**2, scaled, found))
    # Where most channels are gone, as after a retune, so are those that the frame cannot judge.
    gone = has_memory & ~found & (abs(steps.factor - 1) ** 2 - gain**2 > chance / 4)
    lost = has_memory & ~found & (moved | (gone.sum() > found.sum() + 1))
    filter_.forget(lost)
    return found, lost


def _stepped(levels: Levels, gains: np.ndarray, scaled: np.ndarray, found: np.ndarray) -> Levels:
    """A step that all users share, to 3 dB, is the receiver's. It scales the noise too."""
    if scaled.sum() > max(found.sum() / 2, 1) and gains[scaled].max() < 2 * gains[scaled].min():
        return levels.times(float(np.median(gains[scaled])))
    return Levels(levels.gains * np.where(scaled, gains, 1), levels.noise)


def _start_anew(filter_: ChannelFilter, user: np.ndarray, power: float) -> None:
    """Gives a user the model that it had in the first frame, and its measured level if higher."""
    model, levels, rows = filter_.model, filter_.levels, user[:, None]
    filter_.set_model(
        dataclasses.replace(
            model,
            power=np.where(rows, filter_.prior.ravel(), model.power),
            correlated_share=np.where(user, MIN_SHARE, model.correlated_share),
            log_poles=np.where(rows, NO_MEMORY, model.log_poles),
        )
    )
    if power > NEW_USER_POWER:
        filter_.use_pilots(
            filter_.plan, Levels(levels.gains * np.where(user, power, 1), levels.noise)
        )

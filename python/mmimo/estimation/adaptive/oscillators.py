"""Users with their own oscillators: a step in phase, delay and gain from each frame to the next."""

from collections import deque
from typing import NamedTuple

import numpy as np

from mmimo.core.band import used_bins
from mmimo.estimation.adaptive.alignment import Steps, fit_steps
from mmimo.estimation.adaptive.doppler import MAX_ROTATION
from mmimo.estimation.adaptive.filter import ChannelFilter, Forecast, Shares
from mmimo.estimation.adaptive.step_statistics import (
    MIN_HISTORY,
    Prior,
    fit_prior,
    is_found,
    scatter_evidence,
)
from mmimo.estimation.adaptive.subbands import MIN_CARRIERS

# The steps' statistics come from so many measured frames at most.
HISTORY = 32
# While all users are steady, one frame in 64 is measured. Once the history has 12 frames, the
# statistics are renewed with every fourth.
IDLE_INTERVAL, RENEWAL_INTERVAL = 64, 4
# Steps are fitted on evenly spaced subcarriers, as many as give this many beams in all, and 32 at
# least. At 0 dB that leaves 0.01 radians.
FITTED_BEAMS, MIN_FITTED_CARRIERS = 4096, 32
# A user without memory is compared with its last estimate, taken to be 15 dB from the channel.
AGEING = 0.03
# The joint fit lets a gain step by 0.8 dB rms at least, or by 2.7 dB against a last estimate, and a
# delay by so many radians at the band's edge.
MIN_GAIN_VARIANCE, BLIND_GAIN_VARIANCE, MIN_EDGE_PHASE = 0.01, 0.1, 0.3
# A step's error is large from here: 0.1 radians.
LARGE_VARIANCE = 0.01
# The learner's view follows gain steps up to 6 dB, and goes back to the true level with a time
# constant of 20 frames.
GAIN_LEAK = 0.95


class Correction(NamedTuple):
    """What one frame's steps amount to.

    Attributes:
        factors: on the channel, (S or 1, K).
        variance: their error, (K,).
        mean_gain: the part of them that only makes up for the model's decay, (K,).
        fitted: how far they come from the frame, and not from the prior.
    """

    factors: np.ndarray
    variance: np.ndarray
    mean_gain: np.ndarray
    fitted: Shares

    @property
    def lasting_variance(self) -> np.ndarray:
        """The next frame's fit takes up a small error. A large one gets into other users' states,
        and counts twice, since the frame that gave it is used again."""
        return np.asarray(2 * self.variance * np.minimum(self.variance / LARGE_VARIANCE, 1))


class Oscillators:
    """Measures the steps, learns their statistics, and says what to multiply the channel by.

    With steady users it only samples a frame now and then, and changes nothing.

    Attributes:
        active: whether some user runs free. Every frame is then measured and corrected.
        until_measured: the frames before the next one that must be measured.
    """

    def __init__(self, n_users: int, n_carriers: int, n_antennas: int) -> None:
        self._bins = used_bins(n_carriers) if n_carriers >= MIN_CARRIERS else np.zeros(1, int)
        stride = max(n_carriers // max(FITTED_BEAMS // n_antennas, MIN_FITTED_CARRIERS), 1)
        self._carriers = np.arange(stride // 2, n_carriers, stride)
        self._history: deque[Steps] = deque(maxlen=HISTORY)
        self._recorded, self._had_memory = 0, np.zeros(n_users, bool)
        self._prior = Prior(*np.outer([0, np.inf, 0, np.inf, 0], np.ones(n_users)))
        # The product of all corrections on each subcarrier.
        self._total = np.ones((len(self._bins), n_users), np.complex64)
        self.active = self._suspicious = self._has_corrected = False
        self.until_measured = 1

    def measure(
        self, filter_: ChannelFilter, Y: np.ndarray, frame: int, freely: bool = False
    ) -> Steps:
        """The steps from the filter's forecast to ``Y``, (S, M, N); ``freely`` without priors."""
        reference = filter_.at_carriers(filter_.forecast(1), self._carriers)
        blind = ~filter_.model.has_memory
        if blind.any():
            mean, variance = filter_.latest
            aged = Forecast(mean, variance + AGEING * filter_.model.power)
            last = filter_.at_carriers(aged, self._carriers)
            rotation = np.exp(1j * filter_.model.rotation).astype(np.complex64)
            reference = Forecast(
                np.where(blind, last.mean * rotation, reference.mean),
                np.where(blind[:, None], last.variance, reference.variance),
            )
        y = filter_.to_beams(Y[self._carriers]) * np.float32(filter_.noise_var**-0.5)
        pilots = filter_.pilots * filter_.plan.rotations_from(frame, 1)
        priors = np.full((2, len(blind)), np.inf)
        if self.active and not freely:
            prior = self._prior
            priors[0] = np.where(
                blind, BLIND_GAIN_VARIANCE, prior.gain_variance + MIN_GAIN_VARIANCE
            )
            least = (MIN_EDGE_PHASE / max(self._bins[-1], 1)) ** 2
            priors[1] = prior.delay**2 + 2 * prior.delay_variance + least
        if len(self._bins) > 1:
            return fit_steps(y, reference, pilots, self._bins[self._carriers], *priors)
        # Too few subcarriers to show a delay count as further antennas.
        mean, variance = reference
        flat = Forecast(mean.reshape(1, -1, len(variance)), np.tile(variance, len(y)))
        return fit_steps(y.reshape(1, -1, y.shape[2]), flat, pilots, self._bins, *priors)

    def correction(self, filter_: ChannelFilter, steps: Steps) -> Correction:
        """The posterior of the steps. The phase's is von Mises: prior and measurement add up."""
        prior, variance = self._prior, steps.variance
        concentration = 1 / np.maximum(prior.phase_variance, variance / 16)
        expected = np.exp(1j * (prior.phase - filter_.model.rotation))
        posterior = 2 * steps.factor / variance + concentration * expected
        phase = np.exp(1j * np.angle(posterior))
        gain_weight = prior.gain_variance / (prior.gain_variance + variance / 2)
        gain_weight *= filter_.model.has_memory & (variance < LARGE_VARIANCE)
        gain = _within(1 + gain_weight * ((steps.factor / phase).real - 1), 0.1, 10)
        delay_weight = 1 - steps.delay_variance / (steps.delay_variance + prior.delay_variance)
        delay = prior.delay + delay_weight * (steps.delay - prior.delay)
        error = 1 / (abs(posterior) + 1)
        if len(self._bins) > 1:
            error += np.minimum(delay_weight * variance / 2, 1)
        return Correction(
            factors=self.factors(gain * phase, delay),
            variance=np.minimum(error + gain_weight * variance / 2, 1),
            mean_gain=np.maximum(filter_.model.reflections[:, 0], 0.5) ** -gain_weight,
            fitted=Shares(
                gain_weight,
                1 / (1 + concentration * variance / 2),
                delay_weight * (len(self._bins) > 1),
            ),
        )

    def factors(self, factor: np.ndarray, delay: np.ndarray) -> np.ndarray:
        """factor exp(-j delay bin), (S or 1, K)."""
        if not delay.any():
            return factor[None].astype(np.complex64)
        angles = np.outer(-self._bins, delay).astype(np.float32)
        return np.asarray((np.cos(angles) + 1j * np.sin(angles)) * factor.astype(np.complex64))

    def apply(self, filter_: ChannelFilter, factors: np.ndarray, frames: int = 1) -> None:
        """Notes that the filter's channel was multiplied by ``factors`` over so many frames."""
        self._total *= factors
        self._has_corrected = True
        if self.active:  # the model's own rotation is taken over
            self._total *= np.exp(1j * frames * filter_.model.rotation)
        gain = abs(self._total[:1])
        self._total *= _within(gain**GAIN_LEAK, 0.5, 2) / gain

    def steadied(self, filter_: ChannelFilter, values: np.ndarray) -> np.ndarray:
        """Observations, (F, S', K, M), as they would be without any steps."""
        if not self._has_corrected:
            return values
        total = self._total[filter_.observed_carriers if len(self._total) > 1 else [0]]
        return np.asarray(values * (1 / total)[..., None])

    def passed(self, filter_: ChannelFilter, steps: Steps | None, count: int) -> None:
        """Moves on by ``count`` frames, or by one with its ``steps`` if it was measured."""
        if steps is None:
            self.until_measured = (self.until_measured or IDLE_INTERVAL) - count
            return
        has_memory = filter_.model.has_memory
        if not self.active and (has_memory != self._had_memory).any():
            self._history.clear()  # steps against another kind of reference do not compare
        self._had_memory = has_memory
        factor = steps.factor * np.exp(1j * filter_.model.rotation)
        self._history.append(steps._replace(factor=factor))
        self._recorded += 1
        settled = len(self._history) >= MIN_HISTORY
        young = len(self._history) < 2 * MIN_HISTORY
        if settled and (young or self._recorded % RENEWAL_INTERVAL == 0):
            self._learn(has_memory)
        self.until_measured = (
            0 if self.active or self._suspicious or not settled else IDLE_INTERVAL - 1
        )

    def jumped(self, filter_: ChannelFilter, steps: Steps) -> None:
        """After a frame that marks a change, the next ones show whether more follow."""
        if self.active:
            return
        if self.until_measured:
            self._history.clear()
        # A large gain step has gone into the levels, and must not weigh on the statistics.
        limited = steps.factor / np.maximum(abs(steps.factor) / 2, 1)
        self.passed(filter_, steps._replace(factor=limited), 1)

    def drift(self, filter_: ChannelFilter, frames: float) -> tuple[np.ndarray, np.ndarray]:
        """The mean of the steps over ``frames``, beyond the model's own rotation.

        Returns factors, and the share of the channel that they keep; both (S or 1, K). An offset
        turns the phase all the time, while jitter comes between frames.
        """
        prior, whole = self._prior, int(frames)
        factors = self.factors(
            np.exp(1j * frames * (prior.phase - filter_.model.rotation)), frames * prior.delay
        )
        jitter = prior.phase_variance + np.outer(self._bins**2, np.minimum(prior.delay_variance, 1))
        return factors, np.exp(-jitter / 2) ** whole

    def _learn(self, has_memory: np.ndarray) -> None:
        history = Steps(*map(np.array, zip(*self._history, strict=True)))
        self._prior, offset = fit_prior(history)
        evidence = scatter_evidence(history, has_memory, self.active)
        # An offset counts where the Doppler learner would take it for another user's signal.
        turning = offset > (0.02 if self.active else 0.85 * MAX_ROTATION)
        runs_free = is_found(history, self.active) & ((evidence > 1) | turning)
        unsure = len(self._history) < HISTORY
        first = self._recorded < HISTORY / 2
        self._suspicious = first or (unsure and bool((evidence > 1 / 3).any()))
        self.active = bool(runs_free.any()) or (self.active and unsure)


def _within(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """NumPy's ``clip`` takes ten times as long on so few values."""
    return np.asarray(np.minimum(np.maximum(values, low), high))

"""Users with their own oscillators: a step in phase, delay and gain from each frame to the next."""

from collections import deque
from typing import NamedTuple

import numpy as np

from mmimo.estimation.adaptive.alignment import Steps, fit_steps
from mmimo.estimation.adaptive.doppler import MAX_ROTATION
from mmimo.estimation.adaptive.filter import ChannelFilter, Forecast, Shares
from mmimo.estimation.adaptive.model import reflections
from mmimo.estimation.adaptive.subbands import MIN_CARRIERS, carrier_bins

# The steps' statistics come from so many measured frames, at least and at most.
MIN_HISTORY, HISTORY = 6, 32
# While all users are steady, one frame in so many is measured. While they are not, the statistics
# are renewed after so many.
IDLE_INTERVAL, RENEWAL_INTERVAL = 32, 4
# Steps are fitted on evenly spaced subcarriers, as many as give this many beams in all, and 32 at
# least. At 0 dB that leaves 0.01 radians.
FITTED_BEAMS, MIN_FITTED_CARRIERS = 4096, 32
# Steps are real if their median square is this many times their variance; by chance it is 0.7.
SIGNIFICANCE = 5.0
# A reference is found if its factor's square is this many times its variance, where a search over
# delays gives about 4 by chance, and if it explains this share of its own power.
FOUND, MIN_FOUND_POWER = 10.0, 0.4
# A user without memory is compared with its last estimate, which is taken to be 15 dB from the
# channel. Only steps with a median square over 0.2 then count: with less, memory is still found.
AGEING, MIN_BLIND_SCATTER = 0.03, 0.2
# The joint fit lets a gain step by 0.8 dB rms at least, or 2.7 dB against a last estimate, and a
# delay by so many radians at the band's edge. Steps of more than 4 dB rms are taken as fading.
MIN_GAIN_VARIANCE, BLIND_GAIN_VARIANCE, MAX_GAIN_VARIANCE = 0.01, 0.1, 0.25
MIN_EDGE_PHASE = 0.3
# A step's error is large from here: 0.1 radians.
LARGE_VARIANCE = 0.01
# The learner's view follows gain steps up to 6 dB, and goes back to the true level with a time
# constant of 20 frames.
GAIN_LEAK = 0.95


class Prior(NamedTuple):
    """Each user's steps: mean and variance, all (K,). A uniform phase has infinite variance."""

    phase: np.ndarray
    phase_variance: np.ndarray
    delay: np.ndarray
    delay_variance: np.ndarray
    gain_variance: np.ndarray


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
        self._bins = carrier_bins(n_carriers) if n_carriers >= MIN_CARRIERS else np.zeros(1, int)
        stride = max(n_carriers // max(FITTED_BEAMS // n_antennas, MIN_FITTED_CARRIERS), 1)
        self._carriers = np.arange(stride // 2, n_carriers, stride)
        self._history: deque[Steps] = deque(maxlen=HISTORY)
        self._recorded, self._had_memory = 0, np.zeros(n_users, bool)
        self._prior = Prior(*np.outer([0, np.inf, 0, np.inf, 0], np.ones(n_users)))
        # The product of all corrections on each subcarrier.
        self._total = np.ones((len(self._bins), n_users), np.complex64)
        self.active, self.until_measured = False, 1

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
        gain = np.clip(1 + gain_weight * ((steps.factor / phase).real - 1), 0.1, 10)
        delay_weight = 1 - steps.delay_variance / (steps.delay_variance + prior.delay_variance)
        delay = prior.delay + delay_weight * (steps.delay - prior.delay)
        error = 1 / (abs(posterior) + 1)
        if len(self._bins) > 1:
            error += np.minimum(delay_weight * variance / 2, 1)
        return Correction(
            factors=self.factors(gain * phase, delay),
            variance=np.minimum(error + gain_weight * variance / 2, 1),
            mean_gain=np.maximum(reflections(filter_.model.log_poles)[:, 0], 0.5) ** -gain_weight,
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
        if self.active:  # the model's own rotation is taken over
            self._total *= np.exp(1j * frames * filter_.model.rotation)
        gain = abs(self._total[:1])
        self._total *= np.clip(gain**GAIN_LEAK, 0.5, 2) / gain

    def steadied(self, filter_: ChannelFilter, values: np.ndarray) -> np.ndarray:
        """Observations, (F, S', K, M), as they would be without any steps."""
        if (self._total == 1).all():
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
        if settled and not (self.active and self._recorded % RENEWAL_INTERVAL):
            self._learn(has_memory)
        self.until_measured = 0 if self.active or not settled else IDLE_INTERVAL - 1

    def jumped(self, filter_: ChannelFilter, steps: Steps) -> None:
        """After a frame that marks a change, the next ones show whether more follow."""
        if self.active:
            return
        if len(self._history) >= MIN_HISTORY:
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
        factor, variance, delay, delay_variance = map(np.array, zip(*self._history, strict=True))
        # Frames count alike once they give the phase to 0.1 radians.
        weights = 1 / (variance + 0.02)
        weights /= weights.sum(axis=0)
        count = 1 / (weights**2).sum(axis=0)

        def mean(values: np.ndarray) -> np.ndarray:
            return np.asarray((weights * values).sum(axis=0))

        phasor, noise = mean(factor / (abs(factor) + 1e-30)), mean(variance) / 2
        # Rayleigh's test: uniform phases pass it once in 20,000 times.
        has_mean = abs(phasor) ** 2 * count > np.minimum(10, 0.9 * count)
        phase = np.angle(phasor) * has_mean
        phase_scatter = mean(np.angle(factor * np.exp(-1j * phase)) ** 2)
        # From the median, 0.455 of a Gaussian's variance, since a failed fit is far off.
        gain_scatter = np.median((abs(factor) - np.median(abs(factor), axis=0)) ** 2, 0) / 0.455
        delay_scatter, delay_noise = mean(delay**2), np.median(delay_variance, axis=0)
        mean_delay = mean(delay) * (mean(delay) ** 2 * count > 9 * delay_scatter)
        self._prior = Prior(
            phase=phase,
            phase_variance=np.where(has_mean, np.maximum(phase_scatter - noise, 0), np.inf),
            delay=mean_delay,
            delay_variance=(delay_scatter - mean_delay**2) * (delay_scatter > 2 * delay_noise),
            gain_variance=np.clip(
                gain_scatter - SIGNIFICANCE * np.median(variance, axis=0), 0, MAX_GAIN_VARIANCE
            ),
        )

        centre = np.median(factor.real, axis=0) + 1j * np.median(factor.imag, axis=0)
        scatter = abs(factor - centre) ** 2 + delay**2 * variance / (2 * delay_variance)
        scattered = np.median(scatter / variance, axis=0) > SIGNIFICANCE / (1 + self.active)
        scattered &= has_memory | (np.median(scatter, axis=0) > MIN_BLIND_SCATTER)
        # An offset that the Doppler learner would take for another user's.
        offset = abs(phase) > (0.02 if self.active else 0.85 * MAX_ROTATION)
        # Neither counts unless the reference is found again: clearly, and at about its own size.
        power = np.median(abs(factor) ** 2, axis=0)
        found = np.median(abs(factor) ** 2 / variance, axis=0) > FOUND / (1 + self.active)
        found &= (power > MIN_FOUND_POWER) & (gain_scatter < MAX_GAIN_VARIANCE * power)
        self.active = bool((found & (scattered | offset)).any()) or (
            self.active and len(factor) < HISTORY
        )

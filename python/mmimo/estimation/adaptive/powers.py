"""Each user's power in each beam, trusted only as far as the observations were independent."""

import numpy as np
import scipy.fft
import scipy.ndimage

from mmimo.core.kernel import native
from mmimo.estimation.adaptive.filter import Observations

# The average's time constant in frames is half the age, and this at most.
MAX_TIME_CONSTANT = 1000
# Standard errors by which a user's mean power must differ from the plan's gain.
SIGNIFICANCE = 2.0
# The relative error that the observations' noise variance may have, about 1 dB.
NOISE_TOLERANCE = 0.3
# A profile whose geometric mean is within 0.7 dB of its mean gains nothing that is worth the risk.
MAX_FLATNESS = 0.85
# No user is taken as more than 30 dB under its plan's gain, and no beam under its user's mean.
MIN_POWER = 1e-3
# A profile is smoothed as log(power + knee). With the knee at this many standard errors of a
# beam's power, noisy beams are averaged linearly and strong ones in dB.
KNEE_STANDARD_ERRORS = 6.0
# The least power of a beam, in standard errors after smoothing. Too low a prior shuts a beam out.
FLOOR_STANDARD_ERRORS = 0.4
# The smoother is a Wiener filter on the profile's DFT. It averages that DFT's energy over this many
# bins of a linear array, or 3 x 3 of a planar one, and subtracts this share of the noise.
SMOOTHED_BINS = 7
SUBTRACTED_NOISE = 0.75


class PowerLearner:
    """power = sum_f w (|observation|^2 - noise_var) / sum_f w, over a fading window of frames.

    The weight w = 1 / (power + noise_var)^2 is the inverse of each term's variance.

    Each user's basis vectors across subcarriers are learned apart, as rows of M beams.

    Args:
        prior: the power that each user is expected to have, (R, M).
        shape: the array's; None pools all antennas.
    """

    def __init__(self, n_users: int, prior: np.ndarray, shape: tuple[int, int] | None) -> None:
        self._shape, self._n_vectors = shape, len(prior)
        self._prior = np.tile(prior, (n_users, 1))
        self._sums = np.zeros((3, *self._prior.shape))
        self._weight, self._weighted_power, self._weighted_noise = self._sums
        self.frames = np.zeros(n_users)

    def forget(self, users: np.ndarray) -> None:
        self._sums[:, users.repeat(self._n_vectors)] = self.frames[users] = 0

    def add(self, seen: list[Observations], scale: np.ndarray, power: np.ndarray, age: int) -> None:
        """``scale`` is a factor on each cell's noise, (C,). ``power`` is their model's, (K, C)."""
        energy, noise = [piece.energy for piece in seen], [piece.noise_var for piece in seen]
        count, scale = sum(map(len, energy)), np.tile(scale, (len(power), 1))
        keep = np.exp(-count / min(MAX_TIME_CONSTANT, age / 2))
        self._sums *= keep
        self._sums += native.sum_powers(energy, noise, scale, power).reshape(self._sums.shape)
        self.frames = keep * self.frames + count

    def fit(self, power: np.ndarray, fading_variance: np.ndarray, separable: bool) -> np.ndarray:
        """The new power, (K, C). A row's mean is shrunk towards the prior by the James-Stein rule.

        Args:
            power: the present one. A mean falls by 6 dB from it at most.
            fading_variance: the relative variance that a mean power has from frames being alike.
            separable: False if other users leak in the same way into every observation.
        """
        frames, fading_variance = np.repeat([self.frames, fading_variance], self._n_vectors, 1)
        raw = self._weighted_power / self._weight / self._prior
        noise_variance = 1 / (self._weight * self._prior**2)
        fading = np.maximum(raw, 0) ** 2 if separable else frames[:, None] * noise_variance
        variance = noise_variance + fading * fading_variance[:, None]

        mean = np.ones(len(raw))
        if separable:
            margin = SIGNIFICANCE**2 * variance.sum(axis=1) / raw.shape[1] ** 2
            # Averaging does not remove an error in the noise that was taken off.
            noise = self._weighted_noise / self._weight / self._prior
            margin += (NOISE_TOLERANCE * noise.mean(axis=1)) ** 2
            deviation = np.maximum(raw.mean(axis=1), 0) - 1
            mean += deviation * np.maximum(1 - margin / np.maximum(deviation**2, 1e-300), 0)
            present = (power.reshape(raw.shape) / self._prior).mean(axis=1)
            mean = np.maximum(mean, np.maximum(present / 4, MIN_POWER))
        profile = np.ones_like(raw) if self._shape is None else self._profile(raw, variance, mean)
        return (profile * mean[:, None] * self._prior).reshape(power.shape)

    def _profile(self, raw: np.ndarray, variance: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """``raw`` smoothed over the beams, with a mean of 1."""
        assert self._shape is not None
        standard_error = np.median(np.sqrt(variance), axis=1)
        knee = np.maximum(KNEE_STANDARD_ERRORS * standard_error, 0.02 * mean)[:, None]
        lifted = np.maximum(raw, -knee / 2) + knee
        noise = (variance / np.maximum(lifted, knee) ** 2).mean(axis=1)[:, None, None]
        lags = scipy.fft.fft2(np.log(lifted).reshape(-1, *self._shape), norm="ortho")
        energy = abs(lags) ** 2
        energy[:, 0, 0] = noise[:, 0, 0]
        size = (1, SMOOTHED_BINS, 1) if min(self._shape) == 1 else (1, 3, 3)
        energy = scipy.ndimage.uniform_filter(energy, size, mode="wrap")
        wiener = np.maximum(1 - SUBTRACTED_NOISE * noise / np.maximum(energy, 1e-300), 0)
        wiener[:, 0, 0] = 1
        smooth = np.exp(scipy.fft.ifft2(lags * wiener, norm="ortho").real.reshape(raw.shape)) - knee
        error_left = np.sqrt(variance * (wiener**2).mean(axis=(1, 2))[:, None])
        floor = np.minimum(FLOOR_STANDARD_ERRORS * error_left, knee) + MIN_POWER * mean[:, None]
        profile = (smooth + np.hypot(smooth, 2 * floor)) / 2  # a soft max(smooth, 0)
        profile /= profile.mean(axis=1, keepdims=True)
        heard = (self._weight * self._prior**2).mean(axis=1) > 1e-6
        flatness = np.exp(np.log(profile).mean(axis=1))
        weights = heard * self._prior.mean(axis=1)
        if not heard.any() or np.average(flatness, weights=weights) > MAX_FLATNESS:
            return np.ones_like(raw)
        return profile

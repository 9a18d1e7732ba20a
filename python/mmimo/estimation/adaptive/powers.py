"""Each user's power in each beam, trusted only as far as there were independent looks."""

import numpy as np
import scipy.fft
import scipy.ndimage

LONGEST_MEMORY = 1000
# Deviations by which a user's mean power must differ from the plan's gain.
SIGNIFICANCE = 2.0
# Profiles whose geometric mean is this near their mean gain nothing that is worth the risk.
FLAT = 0.85
LEAST_POWER = 1e-3
LAG_SMOOTHING = 7
# The relative error that the looks' noise variance may have.
NOISE_DOUBT = 0.3
# In deviations of a beam's power: where the scale turns logarithmic, and the least power assumed.
KNEE, FLOOR = 6.0, 0.4
NOISE_REMOVED = 0.75


class PowerLearner:
    """A weighted mean of |look|^2 - noise. ``shape`` is the array's; None pools all antennas."""

    def __init__(self, n_users: int, n_beams: int, shape: tuple[int, int] | None) -> None:
        self._shape = shape
        self._sums = np.zeros((3, n_users, n_beams))
        self.frames = np.zeros(n_users)

    def forget(self, users: np.ndarray) -> None:
        self._sums[:, users] = self.frames[users] = 0

    def add(self, energy: np.ndarray, noise: np.ndarray, power: np.ndarray, age: int) -> None:
        """``energy`` is |look|^2 and ``noise`` its mean without the user; (F, K, M)."""
        weights = 1 / (power + noise) ** 2
        keep = np.exp(-len(energy) * max(1 / LONGEST_MEMORY, 2 / age))
        self._sums *= keep
        self._sums[0] += np.einsum("fkm,fkm->km", weights, energy - noise)
        self._sums[1] += weights.sum(axis=0)
        self._sums[2] += np.einsum("fkm,fkm->km", weights, noise)
        self.frames = keep * self.frames + len(energy)

    def fit(self, power: np.ndarray, repetition: np.ndarray, separable: bool) -> np.ndarray:
        """The new power, (K, M).

        Args:
            power: the present one.
            repetition: the relative variance that a mean power has from frames being alike.
            separable: False if other users leak in the same way into every look.
        """
        weighted, weights, _ = self._sums
        raw = weighted / weights
        repeated = np.maximum(raw, 0) ** 2 if separable else self.frames[:, None] / weights
        variance = 1 / weights + repeated * repetition[:, None]

        mean = np.ones(len(raw))
        if separable:
            doubt = SIGNIFICANCE**2 * variance.sum(axis=1) / raw.shape[1] ** 2
            # Averaging does not remove an error in the noise that was taken off.
            doubt += (NOISE_DOUBT * (self._sums[2] / weights).mean(axis=1)) ** 2
            deviation = np.maximum(raw.mean(axis=1), 0) - 1
            mean += deviation * np.maximum(1 - doubt / np.maximum(deviation**2, 1e-300), 0)
            mean = np.maximum(mean, np.maximum(power.mean(axis=1) / 4, LEAST_POWER))
        profile = np.ones_like(raw) if self._shape is None else self._profile(raw, variance, mean)
        return profile * mean[:, None]

    def _profile(self, raw: np.ndarray, variance: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """Smooths over the beams, on a scale that is logarithmic above the noise. The mean is 1."""
        assert self._shape is not None
        knee = np.maximum(KNEE * np.median(np.sqrt(variance), axis=1), 0.02 * mean)[:, None]
        lifted = np.maximum(raw, -knee / 2) + knee
        noise = (variance / np.maximum(lifted, knee) ** 2).mean(axis=1)[:, None, None]
        lags = scipy.fft.fft2(np.log(lifted).reshape(-1, *self._shape), norm="ortho")
        energy = abs(lags) ** 2
        energy[:, 0, 0] = noise[:, 0, 0]
        size = (1, LAG_SMOOTHING, 1) if min(self._shape) == 1 else (1, 3, 3)
        energy = scipy.ndimage.uniform_filter(energy, size, mode="wrap")
        gain = np.maximum(1 - NOISE_REMOVED * noise / np.maximum(energy, 1e-300), 0)
        gain[:, 0, 0] = 1
        smooth = np.exp(scipy.fft.ifft2(lags * gain, norm="ortho").real.reshape(raw.shape)) - knee
        left = FLOOR * np.sqrt(variance * (gain**2).mean(axis=(1, 2))[:, None])
        floor = np.minimum(left, knee) + LEAST_POWER * mean[:, None]
        profile = (smooth + np.sqrt(smooth**2 + 4 * floor**2)) / 2
        profile /= profile.mean(axis=1, keepdims=True)
        heard = self._sums[1].mean(axis=1) > 1e-6
        if not heard.any() or np.exp(np.log(profile[heard]).mean(axis=1)).mean() > FLAT:
            return np.ones_like(raw)
        return profile

"""Each user's Doppler spectrum: the AR(2) process that fits its observations best."""

import functools

import numpy as np
import scipy.fft

from mmimo.core.kernel import native
from mmimo.estimation.adaptive.filter import Observations, joined
from mmimo.estimation.adaptive.model import MIN_SHARE, NO_MEMORY, ChannelModel, correlation
from mmimo.estimation.adaptive.noise import Periodogram

# Frames in a periodogram.
WINDOW = 64
# The candidates are damped oscillators. Natural frequencies are in radians per frame: at 3.5 GHz
# and 1,000 frames a second, 0.1 to 64 km/h. The dampings go from resonant to nearly first order.
FREQUENCIES = np.geomspace(0.002, 1.3, 22)
DAMPINGS = np.array([0.12, 0.3, 0.7, 2.0])
CORRELATED_SHARES = np.array([1, 0.98, 0.93, 0.8, 0.6, 0.4, 0.2, 0.08], np.float32)
# The log-likelihood ratio by which a process must beat a white channel: odds of 150 to 1.
MIN_LOG_LIKELIHOOD_RATIO = 5.0
# The prior grows as this power of the frequency. Too slow a model costs far more than too fast.
PRIOR_EXPONENT = 3.0
# The taper is this power of a sine, for a full window. Short ones cannot spare their edges.
TAPER_EXPONENT = 1.5
# The average's time constant in frames is a third of the age, and this at most.
MAX_TIME_CONSTANT = 200
# A white part counts as channel only where it exceeds this share of the noise, 0.6 dB.
NOISE_TOLERANCE = 0.15
# In radians per frame. Hopping moves other users beyond it, where they must not count.
MAX_ROTATION = 0.8


@functools.cache
def _candidates() -> tuple[np.ndarray, np.ndarray]:
    """Their log poles, w (-d +- sqrt(d^2 - 1)), (C, 2), and their correlations, (C, WINDOW)."""
    roots = np.sqrt(DAMPINGS**2 - 1 + 0j)[:, None] * [1, -1] - DAMPINGS[:, None]
    log_poles = (FREQUENCIES[:, None, None] * roots).reshape(-1, 2)
    return log_poles, correlation(log_poles, np.arange(WINDOW))


def _spectrum(lags: np.ndarray, n_bins: int = WINDOW) -> np.ndarray:
    """Of a correlation given at lags from 0 up."""
    return 2 * scipy.fft.fft(lags, n_bins).real - lags[..., :1].real


def _rotation(lags: np.ndarray, share: np.ndarray) -> np.ndarray:
    """The centroid of the squared spectrum above the noise, in which the noise hardly counts."""
    frequencies = 2 * np.pi * scipy.fft.fftfreq(2 * WINDOW)
    spectrum = _spectrum(lags, 2 * WINDOW) - (1 - share[:, None])
    weights = np.maximum(spectrum, 0) ** 2 * np.exp(-((frequencies / MAX_ROTATION) ** 4))
    return np.angle(weights @ np.exp(1j * frequencies))


def _latest(frames: np.ndarray, pieces: list[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray]]:
    """Of the frames' indices and the pieces of their values, what falls into the last window."""
    start, kept = int(np.argmax(frames[-1] - frames < WINDOW)), []
    frames = frames[start:]
    for values in pieces:
        kept += [values[max(start, 0) :]] if start < len(values) else []
        start -= len(values)
    return frames, kept


class DopplerLearner:
    """Averages each user's tapered periodogram I, and picks the spectrum S of least

        n mean(log S + I / S) - log prior

    which is Whittle's likelihood for n independent samples. Beams count by the channel's share of
    their observations' variance. S is blurred by the same taper and gaps, so neither biases it.
    """

    def __init__(self, n_users: int) -> None:
        # The latest frames' indices, and their observed values in pieces.
        self.window: tuple[np.ndarray, list[np.ndarray]] | None = None
        self._lags = np.zeros((n_users, WINDOW), complex)
        self._taper_lags = np.zeros(WINDOW)
        # Sums over frames and beams: of the weights; of the weighted channel power, as the model
        # has it and for a user of unit power; and the effective number of samples.
        self._sums = np.zeros((4, n_users))
        self._weight, self._signal, self._unit_signal, self._samples = self._sums

    def forget(self, users: np.ndarray) -> None:
        self._lags[users] = self._sums[:, users] = 0

    def add(
        self,
        seen: list[Observations],
        power: np.ndarray,
        noise: np.ndarray,
        age: int,
        separable: bool,
    ) -> Periodogram:
        """Takes new frames, whose values should have this ``power`` and ``noise``, (K, M)."""
        n_new = min(sum(len(piece.frames) for piece in seen), WINDOW)
        frames, values = self.window or (seen[0].frames[:0], [])
        frames = joined([frames, *(piece.frames for piece in seen)])
        self.window = frames, values = _latest(frames, values + [piece.values for piece in seen])
        positions = (frames - frames[0]).astype(int)
        length = int(positions[-1]) + 1
        taper = np.sin(np.pi * (positions + 1) / (length + 1)) ** (length / WINDOW * TAPER_EXPONENT)
        taper *= np.sqrt(n_new / (taper @ taper))

        total = power + noise
        share = power / total if separable else np.ones_like(power)
        scales = np.sqrt(share / total / values[0].shape[1]).astype(np.float32)
        lags = native.correlate_series(values, positions, taper.astype(np.float32), scales, WINDOW)
        with_gaps = np.bincount(positions, taper, WINDOW)

        keep = np.exp(-n_new / min(MAX_TIME_CONSTANT, age / 3))
        self._lags = keep * self._lags + lags
        self._taper_lags *= keep
        self._taper_lags += np.correlate(with_gaps, with_gaps, "full")[WINDOW - 1 :]
        weight, signal = share.sum(axis=1, dtype=float), (share**2).sum(axis=1, dtype=float)
        self._sums *= keep
        self._sums += n_new * np.array([weight, signal, signal / power.mean(1), weight**2 / signal])
        weights = share / total
        scale = weights.sum(axis=1, keepdims=True)
        return Periodogram(_spectrum(lags) / (n_new * scale), weights / scale, len(frames))

    def fit(self, model: ChannelModel) -> ChannelModel:
        """``model`` with each user's best process."""
        total = np.maximum(self._lags[:, 0].real, 1e-300)
        lags = self._lags / total[:, None]
        # The channel's share of the observations, and at least a quarter of what the model has.
        noise = self._weight - self._signal
        share = np.maximum(1 - noise / total, self._signal / self._weight / 4)
        rotation = _rotation(lags, share)
        centred = lags * np.exp(-1j * np.outer(rotation, np.arange(WINDOW)))
        share = np.minimum(np.maximum(share, self._coherent_share(centred)), 1 - 1e-5)
        # The candidates are even, so the two halves of the spectrum can be added.
        half = WINDOW // 2 + 1
        observed = np.maximum(_spectrum(centred.real)[:, :half], 0)
        bins = np.r_[1, np.full(half - 2, 2), 1] / WINDOW
        log_poles, correlations = _candidates()
        shapes = _spectrum(correlations * (self._taper_lags / self._taper_lags[0]))[:, :half]
        shapes = np.maximum(shapes, 0) - 1

        tried = np.outer(share, CORRELATED_SHARES)
        costs = native.whittle_costs(observed, bins, shapes.T, tried)
        log_frequency = np.tile(np.log(abs(log_poles).prod(axis=1)) / 2, len(CORRELATED_SHARES))
        best = (costs * self._samples[:, None] - PRIOR_EXPONENT * log_frequency).argmin(axis=1)
        best_share, candidate = np.divmod(best, len(shapes))
        log_ratio = (observed @ bins - costs[np.arange(len(best)), best]) * self._samples
        found = log_ratio > MIN_LOG_LIKELIHOOD_RATIO
        shares = CORRELATED_SHARES[best_share] * (1 + NOISE_TOLERANCE * (1 - share) / share)
        return ChannelModel(
            power=model.power,
            correlated_share=np.where(found, np.minimum(shares, 1), MIN_SHARE),
            log_poles=np.where(found[:, None], log_poles[candidate], NO_MEMORY),
            rotation=rotation * found,
        )

    def coherent_power(self, rotation: np.ndarray) -> np.ndarray:
        """Each user's mean power that shows in the correlation, whatever the noise is."""
        centred = self._lags[:, :3] * np.exp(-1j * np.outer(rotation, np.arange(3)))
        return self._coherent_share(centred) * self._lags[:, 0].real / self._unit_signal

    def _coherent_share(self, centred: np.ndarray) -> np.ndarray:
        """The correlation at lags 1 and 2, less two standard errors.

        Two lags, since what another user leaks tends to change its sign in every frame.
        """
        if_constant = centred[:, 0].real * self._taper_lags[1:3].sum() / self._taper_lags[0]
        measured = centred[:, 1:3].real.sum(axis=1)
        return measured / np.maximum(if_constant, 1e-300) - 2 / np.sqrt(self._samples)

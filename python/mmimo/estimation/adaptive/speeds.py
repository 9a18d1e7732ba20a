"""How fast each user's channel changes: the process whose spectrum fits its looks best."""

import functools

import numpy as np
import scipy.fft

from mmimo.estimation.adaptive.model import LEAST_STEADY_SHARE, NO_MEMORY, correlation

WINDOW = 64
FREQUENCIES = np.geomspace(0.002, 1.3, 22)  # radians per frame
DAMPINGS = np.array([0.12, 0.3, 0.7, 2.0])
STEADY_SHARES = np.array([1, 0.98, 0.93, 0.8, 0.6, 0.4, 0.2, 0.08], np.float32)
# The log-likelihood ratio that memory must win by.
EVIDENCE = 5.0
# The prior grows as this power of the speed. Too slow a model costs far more than too fast a one.
HASTE = 3.0
# The taper is this power of a sine, for a full window. Short ones cannot spare their edges.
TAPER = 1.5
LONGEST_MEMORY = 200
# The share of the noise by which a white part must exceed it.
NOISE_DOUBT = 0.15
FASTEST_ROTATION = 0.8  # radians per frame


@functools.cache
def _candidates() -> tuple[np.ndarray, np.ndarray]:
    """Their log poles, (C, 2), and their correlations, (C, WINDOW)."""
    roots = np.sqrt(DAMPINGS**2 - 1 + 0j)[:, None] * [1, -1] - DAMPINGS[:, None]
    log_poles = (FREQUENCIES[:, None, None] * roots).reshape(-1, 2)
    return log_poles, correlation(log_poles, np.arange(WINDOW))


def _spectrum(lags: np.ndarray) -> np.ndarray:
    """Of a correlation given at lags from 0 up, at as many frequencies."""
    return 2 * scipy.fft.fft(lags).real - lags[..., :1].real


def _rotation(lags: np.ndarray, share: np.ndarray) -> np.ndarray:
    """The centroid of the squared spectrum above the noise, in which the noise hardly counts."""
    frequencies = 2 * np.pi * scipy.fft.fftfreq(2 * WINDOW)
    spectrum = _spectrum(np.pad(lags, ((0, 0), (0, WINDOW)))) - (1 - share[:, None])
    # Hopping moves other users to higher frequencies, where they must not be taken for this one.
    weights = np.maximum(spectrum, 0) ** 2 * np.exp(-((frequencies / FASTEST_ROTATION) ** 4))
    return np.angle(weights @ np.exp(1j * frequencies))


class SpeedLearner:
    """Keeps each user's tapered correlation over time, and fits it by Whittle's likelihood.

    A candidate's spectrum is blurred by the same taper and gaps, so neither biases the fit.
    """

    def __init__(self, n_users: int) -> None:
        self._lags = np.zeros((n_users, WINDOW), complex)
        self._taper = np.zeros(WINDOW)
        # Sums of the weights, of weight times signal share, of free samples, and of the second
        # for a user of unit power.
        self._totals = np.zeros((4, n_users))

    def forget(self, users: np.ndarray) -> None:
        self._lags[users] = self._totals[:, users] = 0

    def add(
        self,
        positions: np.ndarray,
        unit: np.ndarray,
        share: np.ndarray,
        power: np.ndarray,
        n_new: int,
        age: int,
    ) -> None:
        """Takes the latest frames, of which ``n_new`` are new.

        Args:
            positions: of each frame in the window, rising from 0; (F,).
            unit: the looks, scaled to unit variance; (F, S', K, M).
            share: the channel's share of that variance, (K, M).
            power: each user's mean power, as ``share`` has it; (K,).
        """
        n_new = min(n_new, WINDOW)
        length = int(positions[-1]) + 1
        taper = np.zeros(length, np.float32)
        taper[positions] = np.sin(np.pi * (positions + 1) / (length + 1)) ** (
            length / WINDOW * TAPER
        )
        taper *= np.sqrt(n_new / (taper @ taper))
        series = np.ascontiguousarray(unit.transpose(2, 0, 1, 3))
        series *= np.sqrt(share / unit.shape[1])[:, None, None]
        series = series.reshape(*series.shape[:2], -1)
        products = np.zeros((len(series), length, length), np.complex64)
        # Row t holds frame t's products at the lags from 0 up.
        later, earlier = np.tril_indices(len(positions))
        gram = (series @ series.conj().swapaxes(1, 2))[:, later, earlier]
        later, earlier = positions[later], positions[earlier]
        products[:, later, later - earlier] = gram * (taper[later] * taper[earlier])

        keep = np.exp(-n_new * max(1 / LONGEST_MEMORY, 3 / age))
        for total in (self._lags, self._taper, self._totals):
            total *= keep
        self._lags[:, :length] += products.sum(axis=1)
        self._taper[:length] += np.correlate(taper, taper, "full")[length - 1 :]
        weight, signal = share.sum(axis=1, dtype=float), (share**2).sum(axis=1, dtype=float)
        self._totals += n_new * np.array([weight, signal, weight**2 / signal, signal / power])

    def fit(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """``steady``, ``log_poles`` and ``rotation`` of a ``ChannelModel``."""
        weight, signal, samples, _ = self._totals
        total = np.maximum(self._lags[:, 0].real, 1e-300)
        lags = self._lags / total[:, None]
        share = np.maximum(1 - (weight - signal) / total, signal / weight / 4)
        rotation = _rotation(lags, share)
        centred = lags * np.exp(-1j * np.outer(rotation, np.arange(WINDOW)))
        share = np.minimum(np.maximum(share, self._coherent_share(centred, samples)), 1 - 1e-5)
        # The candidates are even, so the two halves of the spectrum can be added.
        half = WINDOW // 2 + 1
        observed = np.maximum(_spectrum(centred.real)[:, :half], 0).astype(np.float32)
        bins = np.r_[1, np.full(half - 2, 2), 1].astype(np.float32) / np.float32(WINDOW)
        log_poles, correlations = _candidates()
        shapes = _spectrum(correlations * (self._taper / self._taper[0]))[:, :half]
        shapes = (np.maximum(shapes, 0) - 1).astype(np.float32)

        costs = np.empty((len(lags), len(STEADY_SHARES), len(shapes)), np.float32)
        for user, spectrum in enumerate(observed):
            expected = 1 + (np.float32(share[user]) * STEADY_SHARES)[:, None, None] * shapes
            costs[user] = (np.log(expected) + spectrum / expected) @ bins
        costs = costs.reshape(len(lags), -1)
        speed = np.tile(np.log(abs(log_poles).prod(axis=1)) / 2, len(STEADY_SHARES))
        best = (costs * samples[:, None] - HASTE * speed).argmin(axis=1)
        steady, candidate = np.divmod(best, len(shapes))
        found = (observed @ bins - costs[np.arange(len(best)), best]) * samples > EVIDENCE
        # What is new in every frame looks like noise, so the noise has the benefit of the doubt.
        shares = np.minimum(STEADY_SHARES[steady] * (1 + NOISE_DOUBT * (1 - share) / share), 1)
        return (
            np.where(found, shares, LEAST_STEADY_SHARE),
            np.where(found[:, None], log_poles[candidate], NO_MEMORY),
            rotation * found,
        )

    def least_power(self, rotation: np.ndarray) -> np.ndarray:
        """Each user's mean power that shows in the correlation, whatever the noise is."""
        centred = self._lags[:, :3] * np.exp(-1j * np.outer(rotation, np.arange(3)))
        share = self._coherent_share(centred, self._totals[2])
        return share * self._lags[:, 0].real / self._totals[3]

    def _coherent_share(self, centred: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """Two lags, since what another user leaks tends to change its sign in every frame."""
        expected = centred[:, 0].real * self._taper[1:3].sum() / self._taper[0]
        return centred[:, 1:3].real.sum(axis=1) / np.maximum(expected, 1e-300) - 2 / np.sqrt(
            samples
        )

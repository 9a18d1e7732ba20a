"""Channel and symbols together, by approximate message passing on data = H S + noise.

Each side is updated against a residual from which its own last contribution has been taken out
(Onsager's correction). Plain EM leaves that in, and so locks onto its own wrong decisions.
"""

from typing import NamedTuple

import numpy as np

from mmimo.estimation.data_estimator import adjoint

# The iteration diverges without some noise, so the data's SNR is taken as 25 dB at most.
HIGHEST_SNR = 300.0
# A decision keeps this share of its variance (-20 dB), so that a wrong one can still be undone.
MIN_SPREAD = 0.01


class Problem(NamedTuple):
    """As ``DataEstimator._refine`` takes it. ``levels`` are those of the constellation's axes."""

    Y: np.ndarray
    data: np.ndarray
    pilots: np.ndarray
    amplitudes: np.ndarray
    levels: np.ndarray


def _diagonal(matrices: np.ndarray) -> np.ndarray:
    """(F, K, K) to (F, K, 1)."""
    return np.einsum("fkk->fk", matrices).real[..., None]


def _inverse(matrices: np.ndarray) -> np.ndarray:
    """Only this needs double precision."""
    return np.linalg.inv(matrices.astype(complex)).astype(np.complex64)


def _trace(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("fjk,fkj->f", a, b).real[:, None, None]


def soft_decisions(
    equalized: np.ndarray, noise: np.ndarray, levels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each symbol's posterior mean, (F, K, T), and each user's mean variance, (F, K, 1)."""
    parts = equalized.view(np.float32)
    if len(levels) == 2:
        mean = levels[1] * np.tanh(parts * (2 * levels[1] / noise))
        variance = levels[1] ** 2 - mean**2
    else:
        grid = levels[:, None, None, None]
        scores = (2 * parts - grid) * (grid / noise)
        odds = np.exp(scores - scores.max(axis=0))
        mean, square = np.tensordot([levels, levels**2], odds, 1) / odds.sum(axis=0)
        variance = square - mean**2
    return mean.view(np.complex64), 2 * variance.mean(axis=-1, keepdims=True)


class Solver:
    """It starts from the LMMSE estimate of the pilots. ``h`` is (F, M, K).

    ``offset``, (M, K), moves that start by so many standard deviations of its error.
    """

    def __init__(self, problem: Problem, offset: np.ndarray | None = None) -> None:
        Y, data, pilots, amplitudes, levels = problem
        self._data, self._levels = data.astype(np.complex64), levels.astype(np.float32)
        self._amplitudes = amplitudes.astype(np.float32)[:, None]
        self._identity = np.eye(len(amplitudes), dtype=np.float32)
        self._noise = max(1.0, float(amplitudes @ amplitudes) / HIGHEST_SNR)
        self._pilot_precision = adjoint(pilots) @ pilots + self._identity
        values, vectors = np.linalg.eigh(self._pilot_precision)
        root = (vectors / np.sqrt(np.maximum(values, 1))[:, None]) @ adjoint(vectors)
        self._h_error = (root @ root).astype(np.complex64)
        self.h = self._from_pilots = (Y @ (pilots @ root @ root)).astype(np.complex64)
        if offset is not None:
            self.h = self.h + (offset @ root).astype(np.complex64)
        self._symbols = np.zeros((len(Y), len(amplitudes), data.shape[-1]), np.complex64)
        self._symbol_error = np.broadcast_to(
            self._identity * self._amplitudes**2, self._h_error.shape
        )
        # The constellation's message to the linear detector, as precision and precision times mean.
        self._site_precision = np.ones((len(Y), len(amplitudes), 1), np.float32)
        self._site_shift = np.zeros_like(self._symbols)
        self._damped: list[np.ndarray] = []

    @property
    def error_var(self) -> np.ndarray:
        return _diagonal(self._h_error)[..., 0]

    def step(self, damping: float) -> None:
        fresh = [*self._scaled_residual(), self.h, self._symbols]
        old = self._damped or fresh
        self._damped = [x + damping * (new - x) for x, new in zip(old, fresh, strict=True)]
        residual, weight, h, symbols = self._damped
        symbols_h, h_h = adjoint(symbols), adjoint(h)

        from_data = weight * (symbols @ symbols_h)
        self._h_error = _inverse(self._pilot_precision + from_data)
        gradient = (h - self._from_pilots) @ from_data + residual @ symbols_h
        self.h = self._from_pilots + gradient @ self._h_error
        precision = weight * (h_h @ h)
        self._detect(precision, precision @ symbols + h_h @ residual)

    def _scaled_residual(self) -> tuple[np.ndarray, np.ndarray]:
        data, h, symbols = self._data, self.h, self._symbols
        onsager = _trace(adjoint(h) @ h, self._symbol_error) / data.shape[1]
        onsager += _trace(self._h_error, symbols @ adjoint(symbols)) / data.shape[2]
        residual = data - h @ symbols
        if self._damped:
            residual += onsager * self._damped[0]
        expected = self._noise + onsager + _trace(self._h_error, self._symbol_error)
        parts = residual.view(np.float32)
        measured = np.einsum("fmt,fmt->f", parts, parts)[:, None, None] / data[0].size
        weight = 1 / np.maximum(expected, measured)
        return residual * weight, weight

    def _detect(self, precision: np.ndarray, shift: np.ndarray) -> None:
        """One step of expectation propagation between the linear model and the constellation."""
        amplitudes = self._amplitudes
        products = amplitudes * amplitudes.T
        precision, shift = precision * products, shift * amplitudes
        error = _inverse(precision + self._site_precision * self._identity)
        variance = _diagonal(error)
        noise = 1 / np.maximum(1 / variance - self._site_precision, 1e-9)
        equalized = noise * (error @ (shift + self._site_shift) / variance - self._site_shift)
        mean, spread = soft_decisions(equalized, noise, self._levels)
        # The upper limit keeps the site's precision at 0.1 or more.
        spread = np.clip(spread, MIN_SPREAD * np.minimum(noise, 1), noise / (1 + noise / 10))
        self._site_precision = 1 / spread - 1 / noise
        self._site_shift = mean / spread - equalized / noise
        error = _inverse(precision + self._site_precision * self._identity)
        self._symbols = (amplitudes * error) @ (shift + self._site_shift)
        self._symbol_error = error * products

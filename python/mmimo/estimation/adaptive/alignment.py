"""Each user's phase, gain and delay in one frame, against a reference for its channel."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from mmimo.core.kernel import native
from mmimo.estimation.adaptive.filter import Forecast

# Delays are searched this far to each side, in steps of a quarter, in units of 1 / bandwidth.
SEARCH_RANGE, SEARCH_STEP = 8.0, 0.25
# Strong users hide weak ones in the first search, and are removed before the next.
SEARCHES, NEWTON_STEPS = 3, 3
# Up to so many users the kernel fits a single bin. With more, LAPACK's solvers are the faster.
KERNEL_USERS = 64


class Steps(NamedTuple):
    """User k's channel on bin b is its reference times factor_k exp(-j delay_k b). All are (K,).

    Attributes:
        factor, variance: the estimate, free of that user's own prior, and its error variance.
        delay, delay_variance: in radians per bin.
    """

    factor: np.ndarray
    variance: np.ndarray
    delay: np.ndarray
    delay_variance: np.ndarray


class NormalEquations(NamedTuple):
    """G c = r for the users' factors c on each of the ``bins``; (S, K, K) and (S, K)."""

    gram: np.ndarray
    right: np.ndarray
    bins: np.ndarray

    def ramps(self, delay: np.ndarray) -> np.ndarray:
        return np.exp(-1j * np.outer(self.bins, delay))

    def moments(self, delay: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """sum_b b^n G and sum_b b^n r for n < ``count``, with these delays taken out."""
        ramps, powers = self.ramps(delay), np.vander(self.bins, count, increasing=True).T
        gram = ramps.conj()[:, :, None] * self.gram * ramps[:, None, :]
        return np.tensordot(powers, gram, 1), powers @ (ramps.conj() * self.right)

    def solve(self, delay: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The factors for these delays under a prior of unit variance, and their covariance."""
        (gram,), (right,) = self.moments(delay, 1)
        covariance = np.linalg.inv(gram + np.diag(1 + 1e-6 * gram.diagonal().real))
        return covariance @ right, covariance


def fit_steps(
    y: np.ndarray,
    reference: Forecast,
    pilots: np.ndarray,
    bins: np.ndarray,
    gain_variance: np.ndarray,
    delay_variance: np.ndarray,
) -> Steps:
    """Generalised least squares for the factors c_k(b) in y = sum_k c_k m_k x_k^H + error.

    The error's covariance is S = X diag(d) X^H + I, taken as one matrix for all beams times a
    weight w for each. The normal equations then have, on each subcarrier,

        G_kj = sum_m w conj(m_k) m_j x_j^H S^-1 x_k        r_k = sum_m w conj(m_k) y S^-1 x_k

    Args:
        y: the received pilots over the noise's deviation, in the beam domain; (S, M, N).
        reference: m, (S, M, K), and its error variance d, (K, M).
        pilots: this frame's X, (N, K), in the filter's units.
        bins: of the S subcarriers. With only one, no delay is fitted.
        gain_variance, delay_variance: how far |c_k| lies from 1, and the delay from 0; (K,). They
            may be infinite. With few antennas, they are what tells users on shared pilots apart.
    """
    m, d = reference
    if len(bins) == 1 and len(d) <= KERNEL_USERS:
        samples = y[0].astype(np.complex64, copy=False), m[0].astype(np.complex64, copy=False)
        factor, variance, inflation = native.fit_flat_steps(*samples, d, pilots, gain_variance)
        return Steps(factor, variance, np.zeros(len(d)), inflation)
    covariance = (pilots * d.mean(axis=1)) @ pilots.conj().T + np.eye(len(pilots))
    matched = np.linalg.solve(covariance, pilots)
    overlap = pilots.conj().T @ matched
    # The variance of y S^-1 x_k in each beam, (M, K).
    error = d.T @ abs(overlap) ** 2 + (abs(matched) ** 2).sum(axis=0)
    weights = overlap.trace().real / np.maximum(error.sum(axis=1, keepdims=True), 1e-30)
    projected = (y.reshape(-1, len(pilots)) @ matched.astype(y.dtype)).reshape(m.shape)
    weighted = m * weights.astype(np.float32)
    right = np.einsum("smk,smk->sk", weighted.conj(), projected).astype(complex)
    equations = NormalEquations((weighted.conj().swapaxes(1, 2) @ m) * overlap.T, right, bins)

    delay = _search(equations, delay_variance) if len(bins) > 1 else np.zeros(len(d))
    factor = equations.solve(delay)[0]
    if len(bins) > 1:
        free = np.full(len(d), np.inf)
        factor, _, delay, _ = _refine(equations, factor, delay, free, delay_variance, 1)

    # Where the channel has few independent parts, chance is larger than the weights assume. So
    # the variance is the larger of the model's and the sandwich estimate, over beams and delays.
    ramps = equations.ramps(delay).astype(m.dtype)[:, None]
    fitted = (m * (ramps * factor.astype(m.dtype))).reshape(-1, len(d))
    residual = projected - (fitted @ overlap.astype(m.dtype)).reshape(m.shape)
    if len(bins) > 1:
        weighted, residual = scipy.fft.fft([weighted * ramps, residual], axis=1, norm="ortho")
    power = weighted.real**2 + weighted.imag**2
    sandwich = np.einsum("smk,smk->k", power, residual.real**2 + residual.imag**2)
    assumed = np.einsum("skk->k", equations.gram).real + 1e-30
    inflation = np.maximum(sandwich, (power.sum(axis=0) * error).sum(axis=0)) / assumed
    inflation = np.maximum(inflation, 1e-3)

    typical = float(np.sort(inflation)[len(d) // 2])
    priors = gain_variance / typical, delay_variance / typical
    steps = _refine(equations, factor, delay, *priors, NEWTON_STEPS if len(bins) > 1 else 1)
    return steps._replace(
        variance=steps.variance * inflation, delay_variance=steps.delay_variance * inflation
    )


def _search(equations: NormalEquations, delay_variance: np.ndarray) -> np.ndarray:
    """Each user's best delay on a grid, with the others' fit removed, in turns (SAGE)."""
    gram, right, bins = equations
    resolution = 2 * np.pi / (bins[-1] - bins[0] + 1)
    reach = min(SEARCH_RANGE, len(bins) / 4)
    grid = np.arange(-reach, reach + SEARCH_STEP / 2, SEARCH_STEP) * resolution
    correlators = np.exp(1j * np.outer(grid, bins))
    # Of two peaks that are about as high, the likelier wins.
    spread = np.clip(9 * delay_variance, resolution**2, grid[-1] ** 2)
    window = np.exp(-np.divide.outer(grid**2, 4 * spread))
    own, fitted = np.einsum("skk->sk", gram), np.zeros_like(right)
    for _ in range(SEARCHES):
        alone = right - np.einsum("skj,sj->sk", gram, fitted) + own * fitted
        delay = grid[(abs(correlators @ alone) * window).argmax(axis=0)]
        fitted = equations.ramps(delay) * equations.solve(delay)[0]
    return delay


def _refine(
    equations: NormalEquations,
    factor: np.ndarray,
    delay: np.ndarray,
    gain_variance: np.ndarray,
    delay_variance: np.ndarray,
    count: int,
) -> Steps:
    """Gauss-Newton steps in each factor's radial and tangential part and, with OFDM, the delay."""
    bins, n_users = equations.bins, len(factor)
    orders = np.array([0, 0, 1] if len(bins) > 1 else [0, 0])
    unit = 2 * np.pi / (bins[-1] - bins[0] + 1)
    zeros, ones = np.zeros(n_users), np.ones(n_users)
    # Half the priors' precision, as the likelihood is exp(-|error|^2). Each has a least one.
    precision = np.array([0.5 / gain_variance, zeros, 0.5 * unit**2 / delay_variance])[
        : len(orders)
    ]
    gram, right = equations.moments(delay, 2 * orders[-1] + 1)
    for step in range(count):
        if step and len(bins) > 1:
            gram, right = equations.moments(delay, 3)
        phase = np.exp(1j * np.angle(factor))
        slopes = np.array([phase, 1j * phase, -1j * unit * factor])[: len(orders)]
        normal = (
            gram[np.add.outer(orders, orders)] * slopes.conj()[:, None, :, None] * slopes[:, None]
        )
        normal = normal.real.swapaxes(1, 2).reshape(slopes.size, -1)
        # The damping keeps the matrix regular, and does not move the solution.
        damping = np.where(precision.ravel() > 1, 0, 1) + 1e-6 * normal.diagonal()
        covariance = np.linalg.inv(normal + np.diag(precision.ravel() + damping))
        offset = np.array([1 - abs(factor), zeros, -delay / unit])[: len(orders)]
        gradient = (slopes.conj() * (right - gram @ factor)[orders]).real + precision * offset
        change = (covariance @ gradient.ravel()).reshape(-1, n_users)
        factor = factor + phase * (change[0] + 1j * change[1])
        if len(bins) > 1:
            delay = delay + unit * np.clip(change[2], -2 * SEARCH_STEP, 2 * SEARCH_STEP)

    # Each user's own prior is taken out again.
    variance = covariance.diagonal().reshape(-1, n_users)
    measured = np.maximum(1 - variance * precision, 1e-3)
    variance = variance / np.maximum(measured - variance * damping.reshape(-1, n_users), 1e-6)
    gain = np.maximum(1 + (abs(factor) - 1) / measured[0], 0.1 * abs(factor))
    factor = gain * np.exp(1j * np.angle(factor))
    if len(bins) == 1:
        return Steps(factor, variance[1], delay, ones)
    return Steps(factor, variance[1], delay / measured[2], variance[2] * unit**2 / 2)

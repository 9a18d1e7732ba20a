"""The error of the joint LMMSE estimate under a wideband plan, and a bound for any pilots.

On one code's circle of G taps, let D hold all users' tap variances plus the noise's, and let
Q = D^-1. If every bin of the grid were observed, each tap would be estimated alone. The bins beyond
the band are not. With F their rows of the unitary DFT, that leaves the precision

    Omega = Q - Q F^H T^-1 F Q,        T = F Q F^H, which is Toeplitz and small

and the empty DC bin takes one more direction away. Taps of variances V have the error covariance
V - V Omega V.
"""

import numpy as np
import scipy.fft
import scipy.linalg

from mmimo.core.band import Band
from mmimo.core.bound import optimal_spectrum

# The noise counts as at least this share of the strongest tap, or T would lose all its digits.
# The kernel has the same floor.
LEAST_NOISE = 1e-9
# A plan keeps its errors in single precision, and that must not take them under the bound.
SINGLE_PRECISION = 1e-7


def subcarrier_errors(
    band: Band, variances: np.ndarray, codes: np.ndarray, starts: np.ndarray, noise_var: float
) -> np.ndarray:
    """Each user's error variance on each subcarrier in one frame, (K, S).

    Args:
        variances: of the taps as they are received, pilot energy included; (K, W).
        codes, starts: each user's circle, and where its first tap lies on it; (K,).
    """
    errors = np.empty((len(variances), band.n_subcarriers))
    for code in np.unique(codes):
        users = np.flatnonzero(codes == code)
        placed = np.zeros((len(users), band.grid))
        places = (starts[users, None] + np.arange(variances.shape[1])) % band.grid
        np.put_along_axis(placed, places, variances[users], axis=1)
        errors[users] = _on_circle(band, placed, noise_var / band.grid)
    return errors


def _on_circle(band: Band, variances: np.ndarray, noise: float) -> np.ndarray:
    """``variances`` is (users, G), and ``noise`` is that of one tap."""
    grid, total = band.grid, variances.sum(axis=0)
    noise = max(noise, LEAST_NOISE * total.max())
    precision = 1 / (total + noise)
    n_spare, first_spare = grid - band.n_subcarriers - 1, band.bins[-1] + 1
    spectrum = scipy.fft.fft(precision) / grid
    right_sides = np.stack([np.eye(1, n_spare)[0], spectrum[first_spare:][:n_spare]], axis=1)
    column, for_dc = scipy.linalg.solve_toeplitz(spectrum[:n_spare], right_sides).T
    shares = variances * precision

    all_bins_seen = (shares * (total - variances + noise)).sum(axis=1, keepdims=True)
    beyond_the_band = _sliding_quadratic(shares, column)[:, (first_spare - band.bins) % grid]
    spare = np.zeros(grid, complex)
    spare[first_spare:][:n_spare] = for_dc
    dc_direction = 1 - grid * scipy.fft.ifft(spare)
    at_dc = abs(scipy.fft.fft(shares * dc_direction)[:, band.bins]) ** 2
    return all_bins_seen + beyond_the_band + at_dc / (precision @ dc_direction).real


def _sliding_quadratic(shares: np.ndarray, column: np.ndarray) -> np.ndarray:
    """u^H T^-1 u for every window u of the unitary DFT of each row of ``shares``; (users, G).

    ``column`` is the first of T^-1. By the Gohberg-Semencul formula, moving the window on by one
    bin adds one square and drops another. The mean over all windows fixes the constant.
    """
    size, grid = len(column), shares.shape[1]
    forward = scipy.fft.fft(column.conj(), grid)
    dropped = abs(scipy.fft.fft(shares * forward)) ** 2
    added = abs(scipy.fft.fft(shares * scipy.fft.fft(column[::-1], grid))) ** 2
    values = np.cumsum(added - np.roll(dropped, 1, axis=1), axis=1)
    tapered = scipy.fft.fft(column.conj() * (size - 2 * np.arange(size)), grid)
    mean = shares**2 @ (forward.conj() * tapered).real
    values += (mean - values.mean(axis=1))[:, None]
    return np.maximum(values, 0) / (grid * column[0].real)


def wideband_bound(
    band: Band, users: np.ndarray, energies: np.ndarray, n_pilots: int, noise_var: float
) -> float:
    """No pilots of N symbols give ``users``, whose g_k P_k are ``energies``, a lower WSMSE.

    Each eigenvector of a user's covariance over the subcarriers is a user of the paper's problem,
    in N S dimensions. None is resolved better than if it were alone, and together they are not
    resolved better than by the paper's optimum. The bound resolves those first that count most.
    """
    distinct, which = np.unique(band.profiles[users], axis=0, return_inverse=True)
    eigenvalues = np.array([_eigenvalues(band, profile) for profile in distinct])[which.ravel()]
    received = (eigenvalues * energies[:, None]).ravel()
    levels = optimal_spectrum(received, min(n_pilots * band.n_subcarriers, received.size))
    order = np.argsort(-eigenvalues.ravel())
    wanted = np.cumsum((received / (received + noise_var))[order])
    # What is left unresolved is summed, so that small results stay precise.
    refused = np.diff(np.maximum(wanted - np.sum(levels / (levels + noise_var)), 0), prepend=0)
    unresolved = (noise_var / (received + noise_var))[order] + refused
    bound = eigenvalues.ravel()[order] @ unresolved / (band.n_subcarriers * len(energies))
    return float(bound) * (1 - SINGLE_PRECISION)


def _eigenvalues(band: Band, profile: np.ndarray) -> np.ndarray:
    """Of the covariance over the subcarriers, from its W x W twin over the taps. They sum to S."""
    in_use = np.zeros(band.grid)
    in_use[band.bins] = 1
    overlaps = scipy.linalg.toeplitz(scipy.fft.fft(in_use)[: profile.size])
    if band.n_subcarriers % 2 == 0:  # the band is then symmetric
        overlaps = overlaps.real
    roots = np.sqrt(profile)
    return np.maximum(scipy.linalg.eigvalsh(roots[:, None] * overlaps * roots), 0)

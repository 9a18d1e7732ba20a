"""Section III: reused pilots, and an estimator that ignores the reuse."""

import numpy as np

from .estimator import error


def reused_pilots(N: int, P: np.ndarray) -> np.ndarray:
    """X = [U, U, ...] cut to K columns of energy P_k, with U the unitary DFT of size N."""
    U = np.exp(-2j * np.pi * np.outer(np.arange(N), np.arange(N)) / N) / np.sqrt(N)
    return U[:, np.arange(len(P)) % N] * np.sqrt(P)


def _scale(x: np.ndarray, gain: float, noise_var: float) -> float:
    """W_k after (5), as a number, for a pilot of any energy."""
    return gain / (gain * np.vdot(x, x).real + noise_var)


def conventional_estimate(
    Y: np.ndarray, X: np.ndarray, g: np.ndarray, noise_var: float
) -> np.ndarray:
    """(3) and (4): h_k = W_k^H Y x_k, as the columns of an (M, K) matrix."""
    Z = Y @ X
    return np.column_stack([_scale(X[:, k], g[k], noise_var) * Z[:, k] for k in range(len(g))])


def conventional_error(X: np.ndarray, g: np.ndarray, noise_var: float, k: int, M: int) -> float:
    """xi_k of that estimate, with the contamination of (6) counted."""
    W = _scale(X[:, k], g[k], noise_var) * np.eye(M)
    return error(X, g, noise_var, k, X[:, k], W)

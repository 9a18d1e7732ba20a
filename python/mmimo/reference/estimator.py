"""Section IV, (7) to (13): the estimator for given pilots."""

import numpy as np


def covariance(X: np.ndarray, g: np.ndarray, noise_var: float) -> np.ndarray:
    """A = sum_i g_i x_i x_i^H + noise_var I, (N, N)."""
    return (X * g) @ X.conj().T + noise_var * np.eye(len(X))


def combiner(X: np.ndarray, g: np.ndarray, noise_var: float, k: int) -> np.ndarray:
    """(12): u_k = A^-1 g_k x_k, (N,)."""
    return np.linalg.solve(covariance(X, g, noise_var), g[k] * X[:, k])


def receiver(
    X: np.ndarray, g: np.ndarray, noise_var: float, k: int, u: np.ndarray, M: int
) -> np.ndarray:
    """(9): the best W_k for any u_k, (M, M)."""
    total = sum(g[i] * abs(np.vdot(X[:, i], u)) ** 2 for i in range(len(g)))
    return g[k] * np.vdot(X[:, k], u) / (total + noise_var * np.vdot(u, u).real) * np.eye(M)


def estimate(Y: np.ndarray, X: np.ndarray, g: np.ndarray, noise_var: float) -> np.ndarray:
    """(7): h_k = W_k^H Y u_k, as the columns of an (M, K) matrix."""
    columns = []
    for k in range(len(g)):
        u = combiner(X, g, noise_var, k)
        W = receiver(X, g, noise_var, k, u, len(Y))
        columns.append(W.conj().T @ Y @ u)
    return np.column_stack(columns)


def error(
    X: np.ndarray, g: np.ndarray, noise_var: float, k: int, u: np.ndarray, W: np.ndarray
) -> float:
    """xi_k for any u_k and W_k: the trace before (8), whose g_k I_M stands for g_k M."""
    power = np.vdot(u, covariance(X, g, noise_var) @ u) * np.trace(W.conj().T @ W)
    cross = g[k] * np.vdot(X[:, k], u) * np.trace(W.conj().T)
    return float((power + g[k] * len(W) - cross - np.conj(cross)).real)


def minimum_error(X: np.ndarray, g: np.ndarray, noise_var: float, k: int, M: int) -> float:
    """(13): M g_k - M g_k^2 x_k^H A^-1 x_k."""
    x = X[:, k]
    quadratic = np.vdot(x, np.linalg.solve(covariance(X, g, noise_var), x)).real
    return float(M * g[k] - M * g[k] ** 2 * quadratic)


def wsmse(X: np.ndarray, g: np.ndarray, noise_var: float) -> float:
    """The objective of (8) over K M, as section V reports it."""
    return float(np.mean([minimum_error(X, g, noise_var, k, 1) / g[k] for k in range(len(g))]))

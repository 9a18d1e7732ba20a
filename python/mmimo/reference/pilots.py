"""Section IV, (16) and Algorithm I: the pilots."""

import numpy as np

from .estimator import covariance, wsmse


def update_pilot(
    X: np.ndarray, g: np.ndarray, P: np.ndarray, noise_var: float, k: int
) -> np.ndarray:
    """(16): the best x_k while the other pilots stay as they are, (N,)."""
    others = np.arange(len(g)) != k
    Q_inverse = np.linalg.inv(covariance(X[:, others], g[others], noise_var))
    F = g[k] * Q_inverse + np.eye(len(X)) / P[k]
    values, vectors = np.linalg.eigh(F)
    F_inverse_root = (vectors / np.sqrt(values)) @ vectors.conj().T
    _, vectors = np.linalg.eigh(g[k] * F_inverse_root @ Q_inverse @ Q_inverse @ F_inverse_root)
    x = F_inverse_root @ vectors[:, -1]
    return np.sqrt(P[k]) / np.linalg.norm(x) * x


def algorithm_one(
    X: np.ndarray,
    g: np.ndarray,
    P: np.ndarray,
    noise_var: float,
    max_sweeps: int = 50,
    tol: float = 1e-7,
) -> np.ndarray:
    """Algorithm I from the start X, until a sweep gains less than ``tol``. Returns (N, K)."""
    X = np.array(X, dtype=complex)
    objective = wsmse(X, g, noise_var) if tol else 0.0
    for _ in range(max_sweeps):
        for k in range(len(g)):
            X[:, k] = update_pilot(X, g, P, noise_var, k)
        if tol:
            before, objective = objective, wsmse(X, g, noise_var)
            if before - objective < tol:
                break
    return X

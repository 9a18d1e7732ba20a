"""The paper's estimator over S subcarriers at once, with dense matrices.

X is (S, N, K) and Y is (S, M, N), with Y[s] = H[s] X[s]^H + noise. User k's channel has the
covariance g_k R_k over the subcarriers. Stack one antenna's S N samples as y = sum_k D_k h_k +
noise, where D_k puts conj(X[s, :, k]) on subcarrier s. The paper's A then becomes

    C = sum_k g_k D_k R_k D_k^H + noise_var I        h_k = g_k R_k D_k^H C^-1 y
"""

import numpy as np


def subcarrier_covariances(
    profiles: np.ndarray, delays: np.ndarray, bins: np.ndarray, fft_size: int
) -> np.ndarray:
    """R_k, (K, S, S), for taps of powers ``profiles`` (K, W) at ``delays`` (W,) samples."""
    taps = np.exp(-2j * np.pi * np.outer(bins, delays) / fft_size)
    return (taps * profiles[:, None, :]) @ taps.conj().T


def wideband_filters(X: np.ndarray, g: np.ndarray, R: np.ndarray, noise_var: float) -> np.ndarray:
    """g_k R_k D_k^H C^-1, (K, S, S N)."""
    D = _spreading(X)
    cross = g[:, None, None] * R @ D.conj().swapaxes(1, 2)
    C = (D @ cross).sum(axis=0) + noise_var * np.eye(D.shape[1])
    return cross @ np.linalg.inv(C)


def wideband_estimate(
    Y: np.ndarray, X: np.ndarray, g: np.ndarray, R: np.ndarray, noise_var: float
) -> np.ndarray:
    """The joint LMMSE estimate of H, (S, M, K)."""
    stacked = Y.swapaxes(1, 2).reshape(-1, Y.shape[1])
    return np.moveaxis(wideband_filters(X, g, R, noise_var) @ stacked, 0, 2)


def wideband_error(X: np.ndarray, g: np.ndarray, R: np.ndarray, noise_var: float) -> np.ndarray:
    """Its variance, (S, K): the diagonal of g_k R_k - g_k^2 R_k D_k^H C^-1 D_k R_k."""
    kept = np.eye(len(X)) - wideband_filters(X, g, R, noise_var) @ _spreading(X)
    return g * np.einsum("kst,kts->sk", kept, R).real


def _spreading(X: np.ndarray) -> np.ndarray:
    """D_k, (K, S N, S)."""
    S, N, K = X.shape
    return np.einsum("snk,st->ksnt", X.conj(), np.eye(S)).reshape(K, S * N, S)

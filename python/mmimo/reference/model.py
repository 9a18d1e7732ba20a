"""Section II: the signal and the channel."""

import numpy as np


def draw_noise(rng: np.random.Generator, shape: tuple[int, ...], noise_var: float) -> np.ndarray:
    """Independent CN(0, noise_var) entries."""
    return np.sqrt(noise_var / 2) * (rng.standard_normal(shape) + 1j * rng.standard_normal(shape))


def draw_channel(rng: np.random.Generator, M: int, g: np.ndarray) -> np.ndarray:
    """H, (M, K), with h_km = sqrt(g_k) times CN(0, 1)."""
    return np.sqrt(g) * draw_noise(rng, (M, len(g)), 1.0)


def received(H: np.ndarray, X: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """(2): Y = H X^H + N, (M, N)."""
    return H @ X.conj().T + noise

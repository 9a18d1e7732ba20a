"""The lowest WSMSE that any pilots reach (Viswanath and Anantharam's signature design)."""

import numpy as np


def optimal_spectrum(energies: np.ndarray, n_pilots: int) -> np.ndarray:
    """The eigenvalues l_n of sum_k g_k x_k x_k^H at the optimum, largest first; (N,).

    ``energies`` is g_k P_k, (K,). A user who exceeds an equal share of what is left gets a
    dimension alone. The others share the remaining dimensions equally.
    """
    ordered = np.zeros(max(energies.size, n_pilots))
    ordered[: energies.size] = np.sort(energies)[::-1]
    shares = np.cumsum(ordered[::-1])[::-1][:n_pilots] / np.arange(n_pilots, 0, -1)
    n_alone = int(np.argmax(ordered[:n_pilots] <= shares))
    shares[n_alone:] = shares[n_alone]
    shares[:n_alone] = ordered[:n_alone]
    return shares


def wsmse_bound(energies: np.ndarray, n_pilots: int, noise_var: float) -> float:
    """1 - (1 / K) sum_n l_n / (l_n + noise_var), summed so that small results stay precise."""
    spectrum = optimal_spectrum(energies, n_pilots)[: energies.size]
    unresolved = np.sum(noise_var / (spectrum + noise_var))
    return float((energies.size - spectrum.size + unresolved) / energies.size)

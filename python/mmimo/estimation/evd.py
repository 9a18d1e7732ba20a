"""The eigenvalue method of Ngo and Larsson (2012), the paper's reference 7. A baseline."""

import numpy as np

from mmimo.core.checks import InputError
from mmimo.estimation.data_estimator import DataEstimator, adjoint
from mmimo.plan import PilotPlan


class EvdEstimator(DataEstimator):
    """With many antennas, the channels are nearly the eigenvectors of the received covariance.

    They are paired with the users in order of received power, so the powers must be far apart.
    The pilots then give each eigenvector's complex factor, by LMMSE.
    """

    def __init__(self, plan: PilotPlan, n_antennas: int) -> None:
        super().__init__(plan, n_antennas)
        if plan.n_users > self.n_antennas:
            raise InputError(
                f"evd needs an antenna for each user, but n_antennas is {n_antennas} "
                f"for {plan.n_users} users"
            )

    def _refine(
        self, Y: np.ndarray, data: np.ndarray, pilots: np.ndarray, amplitudes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        n_antennas, n_users = Y.shape[1], len(amplitudes)
        received = np.concatenate([Y, data], axis=-1)
        vectors = np.linalg.eigh(received @ adjoint(received))[1][..., : -n_users - 1 : -1]
        vectors = vectors[..., np.argsort(np.argsort(-amplitudes, kind="stable"))]
        # Eigenvectors are orthogonal, so each user's factor is fitted alone.
        energies = (abs(pilots) ** 2).sum(axis=1)
        matched = np.einsum("fmk,fmk->fk", vectors.conj(), Y @ pilots)
        h = vectors * (matched / (energies + 1 / n_antennas))[:, None, :]
        return h, _error(energies, amplitudes**2, n_antennas, received.shape[-1])


def _error(energies: np.ndarray, powers: np.ndarray, n_antennas: int, n_symbols: int) -> np.ndarray:
    """From first-order perturbation of the eigenvectors. It is rough where powers are close."""
    coupling = powers**2 / n_antennas + np.outer(powers, powers) / n_symbols
    shares = coupling / (np.subtract.outer(powers, powers) ** 2 + coupling)
    np.fill_diagonal(shares, 0)
    leakage = shares.sum(axis=1) + (1 + 1 / (n_antennas * powers)) / (n_symbols * powers)
    return np.minimum(leakage / (1 + leakage) + 1 / (1 + n_antennas * energies), 1)

"""Estimates from each user's full spatial covariance R_k = E h_k h_k^H, (K, M, M)."""

from abc import ABC, abstractmethod

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.plan import PilotPlan

# 512 MB of covariances, and a joint matrix of 256 MB.
MAX_COVARIANCE_ELEMENTS = 1 << 25
MAX_JOINT_SIZE = 4096
# Diagonal loading, as a share of the trace: 110 dB down, it keeps the inverses finite.
LEAST_NOISE_SHARE = 1e-11


def checked_covariances(covariances: ArrayLike, n_users: int, n_antennas: int) -> np.ndarray:
    """A copy in double precision, without the negative eigenvalues that rounding leaves."""
    array = checks.numeric_array("covariances", covariances)
    shape = (n_users, n_antennas, n_antennas)
    if array.shape != shape or not np.isfinite(array).all():
        raise InputError(f"covariances has shape {array.shape}; it must be finite and {shape}")
    repaired = positive_part(array.astype(complex))
    size = np.linalg.norm(repaired, axis=(1, 2))
    wrong = ~(np.linalg.norm(repaired - array, axis=(1, 2)) < 1e-4 * size)
    if wrong.any():
        raise InputError(
            f"covariances[{wrong.argmax()}] is not a covariance: it must be Hermitian, "
            "positive semidefinite and not zero"
        )
    return repaired


def positive_part(matrices: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.maximum(values, 0)[:, None, :]) @ vectors.conj().swapaxes(1, 2)


class CovarianceFilter(ABC):
    """``error_var`` is (K,), per antenna. A hop only turns the estimate, so this serves all."""

    error_var: np.ndarray

    @abstractmethod
    def __init__(self, plan: PilotPlan, covariances: np.ndarray) -> None: ...

    @abstractmethod
    def apply(self, Y: np.ndarray) -> np.ndarray:
        """(F, M, N) to (F, M, K), for the pilots as they are before hopping."""


class FullWeights(CovarianceFilter):
    """The paper's (7), h_k = W_k^H Y u_k, with u_k of (12) and the best M x M matrix

    W_k^H = conj(c_kk) R_k (sum_i |c_ik|^2 R_i + noise_var |u_k|^2 I)^-1,  c_ik = x_i^H u_k.
    """

    def __init__(self, plan: PilotPlan, covariances: np.ndarray) -> None:
        n_antennas = covariances.shape[1]
        self._combiners = plan.combiners
        overlap = plan.pilots.conj().T @ plan.combiners
        total = np.tensordot(abs(overlap) ** 2, covariances, (0, 0))
        noise = plan.noise_var * (abs(plan.combiners) ** 2).sum(axis=0) + ~plan.active
        noise += LEAST_NOISE_SHARE * np.einsum("kmm->k", total).real
        wanted = overlap.diagonal()[:, None, None] * covariances
        weights = np.linalg.solve(total + noise[:, None, None] * np.eye(n_antennas), wanted)
        self._conjugates = weights.conj()
        explained = np.einsum("kmn,kmn->k", self._conjugates, wanted)
        self.error_var = (np.einsum("kmm->k", covariances) - explained).real / n_antennas

    def apply(self, Y: np.ndarray) -> np.ndarray:
        combined = np.ascontiguousarray((Y @ self._combiners).transpose(2, 0, 1))
        return (combined @ self._conjugates).transpose(1, 2, 0)


class JointLmmse(CovarianceFilter):
    """h_k = R_k Z x_k, where vec Z = (sum_i R_i (x) conj(x_i) x_i^T + noise_var I)^-1 vec Y."""

    def __init__(self, plan: PilotPlan, covariances: np.ndarray) -> None:
        pilots, (n_pilots, n_antennas) = plan.pilots, (plan.n_pilots, covariances.shape[1])
        outer = pilots.conj()[:, None] * pilots
        size = n_antennas * n_pilots
        total = np.tensordot(covariances, outer, (0, 2)).swapaxes(1, 2).reshape(size, size)
        total[np.diag_indices(size)] += plan.noise_var + LEAST_NOISE_SHARE * total.trace().real
        self._inverse = scipy.linalg.inv(total, overwrite_a=True, check_finite=False)
        self._pilots = pilots
        self._transposes = np.ascontiguousarray(covariances.swapaxes(1, 2))
        blocks = self._inverse.reshape(n_antennas, n_pilots, n_antennas, n_pilots)
        precision = np.tensordot(outer.conj(), blocks, ((0, 1), (1, 3)))
        error = covariances - covariances @ precision @ covariances
        self.error_var = np.maximum(np.einsum("kmm->k", error).real, 0) / n_antennas

    def apply(self, Y: np.ndarray) -> np.ndarray:
        whitened = (Y.reshape(len(Y), -1) @ self._inverse.T).reshape(Y.shape)
        matched = np.ascontiguousarray((whitened @ self._pilots).transpose(2, 0, 1))
        return (matched @ self._transposes).transpose(1, 2, 0)

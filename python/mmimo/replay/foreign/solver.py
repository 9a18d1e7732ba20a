"""From one frame's received pilots to its channel, for any known pilots."""

import numpy as np
import scipy.linalg

from mmimo.core.checks import InputError

# Pilots this ill-conditioned on a subcarrier do not separate the users there.
WORST_CONDITION = 1e-3
MAX_OBSERVATIONS = 4096
EARLIEST_SAMPLES = 1
# Of the delays that the pilots could tell apart, this share is used. The rest keeps users apart.
DELAY_SHARE = 0.7
NEGLIGIBLE = 1e-6


class PilotSolver:
    """The model is Y[s] = H[s] P[s]^T + noise, with Y (S, M, N), H (S, M, K) and P (S, N, K).

    Where every P[s] has rank K, the estimate is least squares on each subcarrier, which assumes
    nothing. Otherwise, as with combs and cyclic shifts, it is the joint LMMSE estimate for users of
    equal gain whose delays are uniform from -1 sample to ``longest_delay``.

    Args:
        power: the mean of |Y|^2, of which ``noise_var`` is noise.

    Attributes:
        error_var: (S, K).
    """

    def __init__(
        self,
        pilots: np.ndarray,
        bins: np.ndarray,
        fft_size: int,
        cp_len: int,
        power: float,
        noise_var: float,
    ) -> None:
        n_bins, n_symbols, n_users = pilots.shape
        values = np.linalg.svd(pilots, compute_uv=False)
        self.longest_delay: float | None = None
        if n_symbols >= n_users and (values[:, -1] > WORST_CONDITION * values[:, 0]).all():
            self._inverse = np.linalg.pinv(pilots).astype(np.complex64)
            self.error_var = noise_var * (abs(self._inverse) ** 2).sum(axis=2)
            return
        if n_bins * n_symbols > MAX_OBSERVATIONS:
            raise InputError(
                f"these pilots separate the users only across subcarriers, and have {n_bins} x "
                f"{n_symbols} values; the limit for that is {MAX_OBSERVATIONS}"
            )
        per_user = np.linalg.matrix_rank(pilots).sum() / n_users
        resolvable = fft_size * per_user / (np.ptp(bins) + 1)
        self.longest_delay = min(cp_len, DELAY_SHARE * resolvable)
        gain = max(power - noise_var, power / 100) / (abs(pilots) ** 2).sum(axis=2).mean()
        self._basis = np.sqrt(gain) * _delay_basis(bins / fft_size, self.longest_delay)
        model = np.einsum("snk,sr->snkr", pilots, self._basis).reshape(n_bins * n_symbols, -1)
        gram = model.conj().T @ model + noise_var * np.eye(model.shape[1])
        posterior = scipy.linalg.inv(gram)
        self._inverse = (posterior @ model.conj().T).astype(np.complex64)
        rank = self._basis.shape[1]
        own = np.einsum("krkq->krq", posterior.reshape(n_users, rank, n_users, rank))
        self.error_var = noise_var * ((self._basis @ own) * self._basis.conj()).sum(axis=2).real.T

    def solve(self, Y: np.ndarray) -> np.ndarray:
        if self.longest_delay is None:
            return np.asarray(Y @ self._inverse.swapaxes(1, 2))
        weights = self._inverse @ Y.swapaxes(1, 2).reshape(-1, Y.shape[1])
        by_user = weights.reshape(-1, self._basis.shape[1], Y.shape[1])
        return np.asarray((self._basis @ by_user).transpose(1, 2, 0))


def _delay_basis(frequencies: np.ndarray, longest: float) -> np.ndarray:
    """B, (S, any), such that B B^H is the covariance over frequencies of uniform delays."""
    width, middle = longest + EARLIEST_SAMPLES, (longest - EARLIEST_SAMPLES) / 2
    covariance = np.sinc(width * np.subtract.outer(frequencies, frequencies))
    powers, vectors = scipy.linalg.eigh(covariance, subset_by_value=(NEGLIGIBLE, np.inf))
    return np.exp(-2j * np.pi * middle * frequencies)[:, None] * vectors * np.sqrt(powers)

"""Monte Carlo draws that serve every point of every figure.

With white Z = [H G^(-1/2), noise / sigma], the error of a linear estimate is Z c_k for some vector
c_k. Its energy over all draws is c_k^H (Z^H Z) c_k. So keeping Z^H Z gives the same number as
estimating each draw again at each point, at the cost of one pass.
"""

from collections.abc import Callable, Iterator

import numpy as np

from mmimo.core.randomness import Stream, complex_normal, generator
from mmimo.estimation import make_estimator
from mmimo.plan import PilotPlan

N_BATCHES = 40
_DRAWS_AT_ONCE = 100


def white_draws(
    n_draws: int, n_antennas: int, width: int, seed: int
) -> Iterator[tuple[int, np.ndarray]]:
    """The batch, and some of its draws of Z, (draws, M, width)."""
    rng = generator(seed, Stream.PAPER_FIGURES)
    n_batches = min(N_BATCHES, n_draws)
    for batch in range(n_batches):
        size = (n_draws + batch) // n_batches
        for done in range(0, size, _DRAWS_AT_ONCE):
            count = min(_DRAWS_AT_ONCE, size - done)
            yield batch, complex_normal(rng, (count, n_antennas, width), 1.0)


class Draws:
    """Channels of ``n_users`` users, and noise for up to as many pilot symbols."""

    def __init__(
        self,
        n_draws: int,
        n_antennas: int,
        n_users: int,
        seed: int,
        progress: Callable[[int], object] = int,
    ) -> None:
        width = 2 * n_users
        self._sums = np.zeros((min(N_BATCHES, n_draws), width, width), np.complex128)
        self._rows = np.zeros(len(self._sums))
        for batch, white in white_draws(n_draws, n_antennas, width, seed):
            rows = white.reshape(-1, width)
            self._sums[batch] += rows.conj().T @ rows
            self._rows[batch] += len(rows)
            progress(len(white))

    def wsmse(self, plan: PilotPlan, estimator: str) -> tuple[float, float]:
        """The measured WSMSE of a linear estimator, and its standard error."""
        n_pilots, n_users = plan.pilots.shape
        filters = make_estimator(plan, n_pilots, estimator).estimate(np.eye(n_pilots)[None]).h[0]
        roots = np.sqrt(plan.gains)
        leakage = roots[:, None] * (plan.pilots.conj().T @ filters - np.eye(n_users))
        errors = np.vstack([leakage, np.sqrt(plan.noise_var) * filters]) / roots
        used = self._sums[:, : len(errors), : len(errors)]
        energies = np.einsum("bij,ji->b", used, errors @ errors.conj().T).real / n_users
        spread = np.std(energies / self._rows, ddof=1) / np.sqrt(len(energies))
        return float(energies.sum() / self._rows.sum()), float(spread)

"""What a design method is given and what it returns."""

from typing import NamedTuple

import numpy as np


class Problem(NamedTuple):
    """The active users only, already checked. ``gains`` and ``powers`` are (K,)."""

    gains: np.ndarray
    powers: np.ndarray
    n_pilots: int
    noise_var: float
    seed: int
    active: np.ndarray
    """Which of the caller's user slots these users are."""

    @property
    def n_users(self) -> int:
        return self.gains.size

    @property
    def energies(self) -> np.ndarray:
        """g_k P_k, as the station receives them."""
        return self.gains * self.powers

    def at_full_power(self, pilots: np.ndarray) -> np.ndarray:
        """``pilots``, (N, K), with each column scaled to energy P_k."""
        scaled = pilots * (np.sqrt(self.powers) / np.linalg.norm(pilots, axis=0))
        return np.ascontiguousarray(scaled, dtype=np.complex128)


class Design(NamedTuple):
    pilots: np.ndarray
    history: np.ndarray = np.empty(0)

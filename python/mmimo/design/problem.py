"""What a design method is given and what it returns."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Problem:
    """The active users only, already checked. ``gains`` and ``powers`` are (K,)."""

    gains: np.ndarray
    powers: np.ndarray
    n_pilots: int
    noise_var: float
    seed: int

    @property
    def n_users(self) -> int:
        return self.gains.size

    def at_full_power(self, pilots: np.ndarray) -> np.ndarray:
        """``pilots``, (N, K), with each column scaled to energy P_k."""
        scaled = pilots * (np.sqrt(self.powers) / np.linalg.norm(pilots, axis=0))
        return np.ascontiguousarray(scaled, dtype=np.complex128)


@dataclass(frozen=True)
class Design:
    pilots: np.ndarray
    history: np.ndarray = field(default_factory=lambda: np.empty(0))

"""What packets need of an error-correcting code."""

from typing import Protocol, runtime_checkable

import numpy as np


@runtime_checkable
class Codec(Protocol):
    """Both ends must have the same code. ``rate`` is "1/2", "2/3" or "3/4".

    An object serves one thread at a time, so give each block its own.
    """

    def coded_bits(self, n_bytes: int, rate: str) -> int:
        """L, the length of the code word for ``n_bytes``. It must not fall as they rise."""

    def encode(self, data: np.ndarray, rate: str) -> np.ndarray:
        """(B, n_bytes) uint8 -> (B, L) uint8, with one bit in each."""

    def decode(self, soft: np.ndarray, n_bytes: int, rate: str) -> np.ndarray:
        """(B, L) float32, log P(1) / P(0) -> (B, n_bytes) uint8."""

"""From antennas to beams and back, for many taps at once. The beams come in no particular order."""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from mmimo.core.kernel import native


class Steps(NamedTuple):
    """The matrices of an ``ArrayTransform`` in array_transform.h."""

    within: np.ndarray
    across: np.ndarray
    across_first: bool


class Beams:
    """A unitary DFT over an array of (columns, rows), as two steps of small matrix products.

    ``forward`` and ``back`` are for ``transform_rows``, which works in place on complex64
    arrays of shape (any, M, any).
    """

    def __init__(self, array_shape: tuple[int, int]) -> None:
        groups, size = array_shape
        twiddles = np.ones((size, 1, groups))
        if min(array_shape) == 1:  # a line is folded into a plane, after Cooley and Tukey
            length = groups * size
            size = max(n for n in range(1, math.isqrt(length) + 1) if length % n == 0)
            groups = length // size
            cycles = np.arange(size)[:, None, None] * np.arange(groups)[:, None] / length
            twiddles = np.exp(-2j * np.pi * cycles)
        within = np.broadcast_to(scipy.linalg.dft(size, "sqrtn"), (groups, size, size))
        steps = within, twiddles * scipy.linalg.dft(groups, "sqrtn")
        within, across = (np.ascontiguousarray(step, np.complex64) for step in steps)
        self.forward = Steps(within, across, across_first=True)
        self.back = Steps(
            within.conj().swapaxes(1, 2).copy(), across.conj().swapaxes(1, 2).copy(), False
        )

    def to_antennas(self, values: np.ndarray) -> None:
        native.transform_rows(values, self.back)

"""What the fits of gains share."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

BATCH_SAMPLES = 1 << 18


class GainFit(NamedTuple):
    """``gains`` and their standard errors, ``deviation``, are (K,), and 0 for idle users.

    With a wideband plan, ``profiles`` (K, paths) and ``delays`` (paths,) are as ``design_pilots``
    takes them: each path's share of the gain, and its delay in samples. Otherwise they are None.
    """

    gains: np.ndarray
    deviation: np.ndarray
    profiles: np.ndarray | None = None
    delays: np.ndarray | None = None


def finite_batches(Y: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The frames of Y that hold no NaN, a few at a time, each batch with their places in Y."""
    step = max(BATCH_SAMPLES // Y[0].size, 1)
    for first in range(0, len(Y), step):
        frames = Y[first : first + step]
        finite = np.isfinite(frames).reshape(len(frames), -1).all(axis=1)
        yield frames[finite], first + np.flatnonzero(finite)

"""From antennas to beams and back: a unitary DFT over the array."""

from typing import Any

import numpy as np
import scipy.fft

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.kernel import native


def checked_array_shape(array_shape: Any, n_antennas: int) -> tuple[int, int]:
    """(columns, rows). None is a linear array."""
    if array_shape is None:
        return n_antennas, 1
    sides = checks.numeric_array("array_shape", array_shape, "iu")
    if sides.shape != (2,) or sides.min() < 1 or int(sides[0]) * int(sides[1]) != n_antennas:
        raise InputError(
            f"array_shape is {checks.shown(array_shape)}; it must be (columns, rows), "
            f"whose product is the {n_antennas} antennas"
        )
    return int(sides[0]), int(sides[1])


def to_beams(values: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Transforms the antenna axis, which is the last but one."""
    return _transform(values, shape, inverse=False)


def to_antennas(values: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """The inverse of ``to_beams``. It overwrites ``values``."""
    return _transform(values, shape, inverse=True)


def _transform(values: np.ndarray, shape: tuple[int, int], *, inverse: bool) -> np.ndarray:
    if values.dtype != np.complex64:
        return scipy_transform(values, shape, inverse=inverse)
    out = values if inverse and values.flags.c_contiguous else np.empty(values.shape, np.complex64)
    native.array_dft(values, *shape, inverse, out)
    return out


def scipy_transform(values: np.ndarray, shape: tuple[int, int], *, inverse: bool) -> np.ndarray:
    """The same in any precision."""
    grid = values.reshape(-1, *shape, values.shape[-1])
    fft, axes = scipy.fft.ifftn if inverse else scipy.fft.fftn, (1, 2) if shape[1] > 1 else (1,)
    return fft(grid, axes=axes, norm="ortho", overwrite_x=inverse).reshape(values.shape)

"""Small aids of the measurements."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import numpy as np

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def ignoring_float_errors(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A frame with a NaN spoils only its own figures, and is reported elsewhere.

    Under NumPy 1, ``np.errstate`` as a decorator would share its saved state between threads.
    """

    @functools.wraps(function)
    def quiet(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        with np.errstate(all="ignore"):
            return function(*arguments, **named)

    return quiet


def median(values: np.ndarray) -> float:
    """Of a short vector without NaN, at a tenth of ``np.median``'s cost."""
    ordered = np.sort(values)
    return np.float64(ordered[len(ordered) // 2]) / 2 + ordered[(len(ordered) - 1) // 2] / 2  # type: ignore[no-any-return]

"""Small aids of the measurements."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np

from mmimo.core.kernel import native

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
    """Of a vector, at a thirtieth of ``np.median``'s cost. A NaN counts as infinity."""
    return np.float64(native.median(values))  # type: ignore[return-value]


def mean(values: np.ndarray, axis: int | None = None) -> Any:
    """At half of ``np.mean``'s cost on small arrays."""
    return np.add.reduce(values, axis) / (values.size if axis is None else values.shape[axis])

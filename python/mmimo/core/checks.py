"""Argument checks. Each error names the argument, its value and what is allowed."""

import contextlib
import math
import numbers
import reprlib
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from mmimo.core.limits import MAX_LEVEL, MIN_LEVEL


class InputError(ValueError):
    """An argument, file or message that cannot be used."""


# It abridges as it goes, so a huge or deeply nested value costs nothing.
_BRIEF = reprlib.Repr()
_BRIEF.maxlevel, _BRIEF.maxstring, _BRIEF.maxother = 3, 60, 200


@contextlib.contextmanager
def blaming(source: str) -> Iterator[None]:
    """Names ``source`` in any ``InputError`` that is raised within."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source} cannot be used: {error}") from None


def shown(value: object) -> str:
    """A value as an error message quotes it: on one line and short."""
    if isinstance(value, int) and abs(value) > 1e40:
        return f"a number of {value.bit_length()} bits"
    text = " ".join(_BRIEF.repr(value.item() if isinstance(value, np.generic) else value).split())
    return text if len(text) <= 60 else text[:57] + "..."


def integer(name: str, value: Any, low: int, high: int) -> int:
    """A whole number from ``low`` to ``high``. 16.0 counts as one, and True does not."""
    if type(value) is int and low <= value <= high:
        return value
    in_range = isinstance(value, numbers.Real) and low <= value <= high  # type: ignore[operator]
    if isinstance(value, bool) or not in_range or value != int(value):
        raise InputError(
            f"{name} is {shown(value)}; it must be a whole number from {low} to {high}"
        )
    return int(value)


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """A finite real number from ``low`` to ``high``."""
    if type(value) is float and low <= value <= high and math.isfinite(value):
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (real and low <= value <= high and abs(value) <= 1.7e308):
        bounds = "" if (low, high) == (-math.inf, math.inf) else f" from {low:g} to {high:g}"
        raise InputError(f"{name} is {shown(value)}; it must be a finite number{bounds}")
    return float(value)


def level(name: str, value: Any) -> float:
    """A linear gain, power or noise variance."""
    if isinstance(value, float) and MIN_LEVEL <= value <= MAX_LEVEL:
        return float(value)
    return number(name, value, MIN_LEVEL, MAX_LEVEL)


def levels(name: str, values: Any, most: int, *, broadcast: bool = False) -> np.ndarray:
    """One linear level for each of 1 to ``most`` users, as a new float64 vector.

    With ``broadcast`` there must be exactly ``most`` of them, or a single one for all.
    """
    if broadcast and isinstance(values, float):
        return np.full(most, level(name, values))
    array = numeric_array(name, values, "iuf")
    if broadcast and array.ndim == 0:
        return np.full(most, level(name, array))
    if array.ndim != 1 or not (array.size == most if broadcast else 1 <= array.size <= most):
        wanted = f"one number or {most}" if broadcast else f"a list of 1 to {most} numbers"
        raise InputError(f"{name} has shape {array.shape}; it must be {wanted}, one for each user")
    array = array.astype(np.float64)
    # argmin is several times quicker than min on short arrays, and stops at a NaN too.
    if not MIN_LEVEL <= array[array.argmin()] <= array[array.argmax()] <= MAX_LEVEL:
        user = int(np.argmin((array >= MIN_LEVEL) & (array <= MAX_LEVEL)))
        raise InputError(
            f"{name}[{user}] is {array[user]:g}; it must be positive and finite, "
            f"linear and not dB, from {MIN_LEVEL:g} to {MAX_LEVEL:g}"
        )
    return array


def numeric_array(name: str, values: Any, kinds: str = "iufc") -> np.ndarray:
    """``values`` as an array whose NumPy kind is one of ``kinds``, without a copy if possible."""
    try:
        array = np.asarray(values)
    except (ValueError, TypeError):
        array = np.asarray(None)
    if array.dtype.kind not in kinds:
        wanted = "numbers" if "c" in kinds else "real numbers"
        raise InputError(f"{name} is {shown(values)}; it must be an array of {wanted}")
    return array


def mask(name: str, values: Any, length: int) -> np.ndarray:
    """One true or false for each user, as a new vector. None means all true."""
    if values is None:
        return np.ones(length, dtype=bool)
    array = numeric_array(name, values, "biu")
    if array.shape != (length,) or (array.dtype != bool and not np.isin(array, (0, 1)).all()):
        raise InputError(f"{name} is {shown(values)}; it must be {length} true or false values")
    return array.astype(bool)


def flag(name: str, value: Any) -> bool:
    if value is True or value is False:
        return value
    if not isinstance(value, (bool, np.bool_, numbers.Integral)) or value not in (0, 1):
        raise InputError(f"{name} is {shown(value)}; it must be True or False")
    return bool(value)


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{name} is {shown(value)}; it must be one of {', '.join(allowed)}")
    return value


def seed(value: Any) -> int:
    return integer("seed", value, 0, (1 << 64) - 1)


def instance(name: str, value: Any, kind: type) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} is {shown(value)}; it must be a {kind.__name__}")

"""Checks of a plan's fields. Each returns a copy in the form that the plan keeps."""

import re
from typing import Any

import numpy as np

from mmimo.core import checks
from mmimo.core.band import Band, code_book
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_HOPS, MAX_PILOTS

MAX_LABEL_LENGTH = 200
MAX_HISTORY = 1 << 22
# Control codes would act on a terminal, and half a surrogate pair cannot be written to a file.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


def pilots(values: Any, powers: np.ndarray, active: np.ndarray) -> np.ndarray:
    array = checks.numeric_array("pilots", values)
    if array.ndim != 2 or array.shape[1] != powers.size or not 1 <= len(array) <= MAX_PILOTS:
        raise InputError(
            f"pilots has shape {array.shape}; it must be (N, {powers.size}), "
            f"with N from 1 to {MAX_PILOTS}"
        )
    array = np.array(array, dtype=np.complex128, order="C")
    array[:, ~active] = 0
    energies = np.einsum("nk,nk->k", array, array.conj()).real
    fits = (abs(energies - powers) <= 1e-5 * powers) | ~active
    if not fits.all():
        user = int(np.argmin(fits))
        raise InputError(
            f"pilots[:, {user}] has energy {energies[user]:g}; "
            f"it must equal powers[{user}], which is {powers[user]:g}"
        )
    return array


def hops(values: Any, n_users: int) -> np.ndarray | None:
    if values is None:
        return None
    array = checks.numeric_array("hops", values, "iuf")
    shaped = array.ndim == 2 and array.shape[1] == n_users and 1 <= len(array) <= MAX_HOPS
    if not shaped or not np.isfinite(array).all():
        raise InputError(
            f"hops has shape {array.shape}; it must be (P, {n_users}) finite phases, "
            f"with P from 1 to {MAX_HOPS}"
        )
    return np.array(array, dtype=np.float64, order="C")


def band(value: Any, pilots: np.ndarray, energies: np.ndarray, period: int) -> None:
    if value is None:
        return
    checks.instance("band", value, Band)
    n_pilots, n_users = pilots.shape
    if value.codes.shape != (period, n_users) or value.codes.max() >= n_pilots:
        raise InputError(
            f"codes has shape {value.codes.shape}; it must be {(period, n_users)}, a row for each "
            f"hop, and name codes from 0 to {n_pilots - 1}"
        )
    roots = np.sqrt(energies)
    if (abs(pilots - code_book(n_pilots, value.codes[0]) * roots) > 1e-5 * roots).any():
        raise InputError("the pilots of a wideband plan must be the codes of its frame 0")


def history(values: Any) -> np.ndarray:
    array = checks.numeric_array("history", values, "iuf")
    if array.ndim != 1 or array.size > MAX_HISTORY or not np.isfinite(array).all():
        raise InputError(
            f"history has shape {array.shape}; it must be at most {MAX_HISTORY} finite numbers"
        )
    return array.astype(np.float64)


def label(name: str, value: Any) -> str:
    if not isinstance(value, str) or len(value) > MAX_LABEL_LENGTH or _UNPRINTABLE.search(value):
        raise InputError(
            f"{name} is {checks.shown(value)}; it must be text of at most {MAX_LABEL_LENGTH} "
            "characters, with no control codes"
        )
    return str(value)


def names(values: Any, n_users: int) -> tuple[str, ...] | None:
    if values is None:
        return None
    if isinstance(values, np.ndarray):
        values = values.tolist()
    if not isinstance(values, (list, tuple)) or len(values) != n_users:
        raise InputError(f"names is {checks.shown(values)}; it must be a list of {n_users} names")
    return tuple(label(f"names[{user}]", name) for user, name in enumerate(values))


def power_limits(values: Any, powers: np.ndarray) -> np.ndarray | None:
    if values is None:
        return None
    limits = checks.levels("power_limits", values, powers.size, broadcast=True)
    if (powers > limits).any():
        user = int(np.argmax(powers > limits))
        raise InputError(
            f"powers[{user}] is {powers[user]:g}; it must not exceed power_limits[{user}], "
            f"which is {limits[user]:g}"
        )
    return limits

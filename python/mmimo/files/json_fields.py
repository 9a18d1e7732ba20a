"""The fields of our JSON formats, as ``parse_json`` gives them."""

from typing import Any

import numpy as np

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_USERS


def check_kind(fields: Any, kind: str, newest: int, required: tuple[str, ...]) -> None:
    """``kind`` is the last word of the format's name."""
    if not isinstance(fields, dict) or fields.get("format") != f"gr-mmimo {kind}":
        raise InputError(f'it is not a {kind}: it lacks "format": "gr-mmimo {kind}"')
    version = fields.get("version")
    if type(version) is not float or not version.is_integer() or version < 1:
        raise InputError(
            f"its version is {checks.shown(version)}; it must be a whole number from 1 to {newest}"
        )
    if version > newest:
        raise InputError(
            f"it has format version {version:g}, and this gr-mmimo reads up to version "
            f"{newest}; update gr-mmimo"
        )
    for name in required:
        if name not in fields:
            raise InputError(f'it lacks "{name}"')


def vector(values: Any, name: str, most: int = MAX_USERS, kind: type = float) -> np.ndarray:
    """Checks the types first: NumPy would widen every entry to the longest string among them."""
    if type(values) is not list or len(values) > most or not set(map(type, values)) <= {kind}:
        wanted = "numbers" if kind is float else "true or false values"
        raise InputError(
            f"{name} is {checks.shown(values)}; it must be a list of at most {most} {wanted}"
        )
    return np.array(values, dtype=kind)


def matrix(
    fields: dict[str, Any], name: str, most_rows: int, most_columns: int = MAX_USERS
) -> np.ndarray:
    values = fields[name]
    if type(values) is not list or not 1 <= len(values) <= most_rows:
        raise InputError(f"{name} is {checks.shown(values)}; it must be 1 to {most_rows} rows")
    rows = [vector(row, f"{name}[{index}]", most_columns) for index, row in enumerate(values)]
    if len({row.size for row in rows}) > 1:
        raise InputError(f"the rows of {name} differ in length")
    return np.array(rows)


def complex_matrix(fields: dict[str, Any], name: str, most_rows: int) -> np.ndarray:
    """From the fields ``name``_real and ``name``_imag."""
    real, imag = (matrix(fields, f"{name}_{part}", most_rows) for part in ("real", "imag"))
    if real.shape != imag.shape:
        raise InputError(f"{name}_real is {real.shape}, but {name}_imag is {imag.shape}")
    return np.stack([real, imag], axis=-1).view(np.complex128)[..., 0]  # a sum would lose -0

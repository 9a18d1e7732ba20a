"""JSON that may be hostile: bounded in memory, and with no key given twice."""

import json
from collections.abc import Callable
from typing import Any

from mmimo.core.checks import InputError, shown

# A parsed list, object or string takes some 20 times the memory of its text.
MAX_CONTAINERS = 1 << 20
MAX_VALUES = 1 << 24


def parse_json(text: str, number: Callable[[str], Any] = float) -> Any:
    """Every number, whole ones too, is made by ``number`` from its text."""
    openings = text.count("[") + text.count("{") + text.count('"') // 2
    if openings > MAX_CONTAINERS or text.count(",") > MAX_VALUES:
        raise InputError("it has more values than the limits allow")
    try:
        return json.loads(
            text,
            parse_int=number,
            parse_float=number,
            parse_constant=number,
            object_pairs_hook=_unique,
        )
    except json.JSONDecodeError as error:
        raise InputError(
            f"it is not whole JSON ({error.msg}: line {error.lineno}, column {error.colno})"
        ) from None
    except RecursionError:
        raise InputError("its JSON is nested too deeply") from None


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if key in fields:
            raise InputError(f"the key {shown(key)} is given twice")
        fields[key] = value
    return fields

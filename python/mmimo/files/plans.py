"""A plan's fields as JSON, in a file or in a message. ``PilotPlan`` checks what they mean."""

import json
from typing import Any

import numpy as np

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_HOPS, MAX_PILOTS
from mmimo.core.plan_checks import MAX_HISTORY
from mmimo.files.json_fields import check_kind, complex_matrix, matrix, vector
from mmimo.files.strict_json import parse_json

FORMAT = "gr-mmimo plan"
VERSION = 1
MAX_PLAN_BYTES = 256 << 20
_REQUIRED = ("noise_var", "gains", "powers", "pilots_real", "pilots_imag")


def fields_to_json(fields: dict[str, Any]) -> str:
    """ASCII text, one field to a line, from which ``fields_from_json`` restores every bit."""
    lines = (
        f'"{name}": {json.dumps(value, default=np.ndarray.tolist)}'
        for name, value in {"format": FORMAT, "version": VERSION, **fields}.items()
    )
    text = "{\n" + ",\n".join(lines) + "\n}"
    if len(text) >= MAX_PLAN_BYTES:
        raise InputError(f"the plan takes more than the limit of {MAX_PLAN_BYTES >> 20} MiB")
    return text


def fields_from_json(text: str) -> tuple[dict[str, Any], Any]:
    """The arguments of ``PilotPlan``, and the stored id or None."""
    checks.instance("its text", text, str)
    if len(text) > MAX_PLAN_BYTES:
        raise InputError(f"it is larger than the limit of {MAX_PLAN_BYTES >> 20} MiB")
    fields = parse_json(text)
    check_kind(fields, "plan", VERSION, _REQUIRED)
    given = {name: value for name, value in fields.items() if value is not None}
    arguments = {
        "pilots": complex_matrix(fields, "pilots", MAX_PILOTS),
        "gains": vector(fields["gains"], "gains"),
        "powers": vector(fields["powers"], "powers"),
        "noise_var": fields["noise_var"],
        "active": _optional(given, "active", bool),
        "method": given.get("method", "given"),
        "history": vector(given.get("history", []), "history", MAX_HISTORY),
        "hops": matrix(given, "hops", MAX_HOPS) if "hops" in given else None,
        "names": given.get("names"),
        "power_limits": _optional(given, "power_limits", float),
    }
    return arguments, given.get("id")


def _optional(fields: dict[str, Any], name: str, kind: type) -> Any:
    return vector(fields[name], name, kind=kind) if name in fields else None

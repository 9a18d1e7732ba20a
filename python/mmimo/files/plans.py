"""A plan as JSON, in a file or in a message."""

import json
import os
from typing import Any

import numpy as np

from mmimo import checks
from mmimo.checks import InputError
from mmimo.files.atomic import replacing
from mmimo.files.json_fields import check_kind, complex_matrix, matrix, vector
from mmimo.files.strict_json import parse_json
from mmimo.files.text import decode, path_name, read_bytes
from mmimo.limits import MAX_HOPS, MAX_PILOTS
from mmimo.plan import PilotPlan
from mmimo.plan_checks import MAX_HISTORY

FORMAT = "gr-mmimo plan"
VERSION = 1
MAX_PLAN_BYTES = 256 << 20
_REQUIRED = ("noise_var", "gains", "powers", "pilots_real", "pilots_imag")


def plan_to_json(plan: PilotPlan) -> str:
    """ASCII text, one field to a line, from which ``plan_from_json`` restores every bit."""
    checks.instance("plan", plan, PilotPlan)
    fields = {
        "format": FORMAT,
        "version": VERSION,
        "id": plan.id,
        "method": plan.method,
        "noise_var": plan.noise_var,
        "names": plan.names,
        "gains": plan.gains,
        "powers": plan.powers,
        "power_limits": plan.power_limits,
        "active": plan.active,
        "pilots_real": plan.pilots.real,
        "pilots_imag": plan.pilots.imag,
        "hops": plan.hops,
        "history": plan.history,
    }
    lines = (
        f'"{name}": {json.dumps(value, default=np.ndarray.tolist)}'
        for name, value in fields.items()
    )
    text = "{\n" + ",\n".join(lines) + "\n}"
    if len(text) >= MAX_PLAN_BYTES:
        raise InputError(f"the plan takes more than the limit of {MAX_PLAN_BYTES >> 20} MiB")
    return text


def plan_from_json(text: str, source: str = "the plan") -> PilotPlan:
    """Any text but a whole plan raises ``InputError``, which calls it ``source``."""
    try:
        checks.instance("its text", text, str)
        return _parse(text)
    except InputError as error:
        raise InputError(f"{source} cannot be used: {error}") from None


def save_plan(plan: PilotPlan, path: str | os.PathLike[str]) -> None:
    text = plan_to_json(plan)
    with replacing(path_name(path)) as file:
        file.write(text.encode() + b"\n")


def load_plan(path: str | os.PathLike[str]) -> PilotPlan:
    name = path_name(path)
    try:
        return _parse(decode(read_bytes(name, MAX_PLAN_BYTES))[0])
    except InputError as error:
        raise InputError(f"{name} cannot be used: {error}") from None


def _parse(text: str) -> PilotPlan:
    if len(text) > MAX_PLAN_BYTES:
        raise InputError(f"it is larger than the limit of {MAX_PLAN_BYTES >> 20} MiB")
    fields = parse_json(text)
    check_kind(fields, "plan", VERSION, _REQUIRED)
    given = {name: value for name, value in fields.items() if value is not None}
    plan = PilotPlan(
        complex_matrix(fields, "pilots", MAX_PILOTS),
        vector(fields["gains"], "gains"),
        vector(fields["powers"], "powers"),
        fields["noise_var"],
        active=_optional(given, "active", bool),
        method=given.get("method", "given"),
        history=vector(given.get("history", []), "history", MAX_HISTORY),
        hops=matrix(given, "hops", MAX_HOPS) if "hops" in given else None,
        names=given.get("names"),
        power_limits=_optional(given, "power_limits", float),
    )
    if given.get("id", plan.id) != plan.id:
        raise InputError(
            'its numbers do not match its "id", so it is damaged; '
            'if you edited it on purpose, delete the "id"'
        )
    return plan


def _optional(fields: dict[str, Any], name: str, kind: type) -> Any:
    return vector(fields[name], name, kind=kind) if name in fields else None

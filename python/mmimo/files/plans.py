"""A plan's fields as JSON, in a file or in a message. ``PilotPlan`` checks what they mean."""

import json
from typing import Any

import numpy as np

from mmimo.core import checks
from mmimo.core.band import MAX_SPARE_BINS, Band
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_FFT_SIZE, MAX_HOPS, MAX_PILOTS, MAX_USERS
from mmimo.core.plan_checks import MAX_HISTORY
from mmimo.files.json_fields import check_kind, complex_matrix, matrix, vector
from mmimo.files.strict_json import parse_json

FORMAT = "gr-mmimo plan"
# Version 2 adds the band. A plan without one is still written as version 1.
VERSION = 2
MAX_PLAN_BYTES = 256 << 20
_REQUIRED = ("noise_var", "gains", "powers", "pilots_real", "pilots_imag")
_BAND_SIZES = ("fft_size", "cp_len", "n_subcarriers", "grid", "first_tap")
_BAND_TABLES = ("profiles", "codes", "shifts")


def version_for(band: Band | None) -> int:
    return 1 if band is None else VERSION


def fields_to_json(fields: dict[str, Any], band: Band | None) -> str:
    """ASCII text, one field to a line, from which ``fields_from_json`` restores every bit."""
    fields = {"format": FORMAT, "version": version_for(band), **fields}
    fields |= {} if band is None else band.fields()
    lines = (
        f'"{name}": {json.dumps(value, default=np.ndarray.tolist)}'
        for name, value in fields.items()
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
        "band": _band(fields) if fields["version"] > 1 else None,
    }
    return arguments, given.get("id")


def _band(fields: dict[str, Any]) -> Band:
    check_kind(fields, "plan", VERSION, _BAND_SIZES + _BAND_TABLES)
    return Band(
        **{name: fields[name] for name in _BAND_SIZES},
        profiles=matrix(fields, "profiles", MAX_USERS, MAX_FFT_SIZE + MAX_SPARE_BINS),
        codes=matrix(fields, "codes", MAX_HOPS),
        shifts=matrix(fields, "shifts", MAX_HOPS),
    )


def _optional(fields: dict[str, Any], name: str, kind: type) -> Any:
    return vector(fields[name], name, kind=kind) if name in fields else None

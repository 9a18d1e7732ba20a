"""A plan as JSON."""

import json
import os
from pathlib import Path

import numpy as np

from mmimo.checks import InputError
from mmimo.files.atomic import replacing
from mmimo.plan import PilotPlan

FORMAT = "gr-mmimo plan"
VERSION = 1


def plan_to_json(plan: PilotPlan) -> str:
    return json.dumps(
        {
            "format": FORMAT,
            "version": VERSION,
            "method": plan.method,
            "noise_var": plan.noise_var,
            "gains": plan.gains.tolist(),
            "powers": plan.powers.tolist(),
            "active": plan.active.tolist(),
            "pilots_real": plan.pilots.real.tolist(),
            "pilots_imag": plan.pilots.imag.tolist(),
            "hops": None if plan.hops is None else plan.hops.tolist(),
            "history": plan.history.tolist(),
        }
    )


def plan_from_json(text: str, source: str = "the plan") -> PilotPlan:
    """``source`` is the name by which errors call it."""
    try:
        fields = json.loads(text)
        if (fields["format"], fields["version"]) != (FORMAT, VERSION):
            raise InputError(f"it is not version {VERSION} of a {FORMAT}")
        return PilotPlan(
            np.array(fields["pilots_real"]) + 1j * np.array(fields["pilots_imag"]),
            fields["gains"],
            fields["powers"],
            fields["noise_var"],
            **{name: fields[name] for name in ("active", "method", "history", "hops")},
        )
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{source} cannot be used: {error}") from error


def save_plan(plan: PilotPlan, path: str | os.PathLike[str]) -> None:
    with replacing(path) as file:
        file.write(plan_to_json(plan).encode() + b"\n")


def load_plan(path: str | os.PathLike[str]) -> PilotPlan:
    return plan_from_json(Path(path).read_text(encoding="utf-8-sig"), os.fspath(path))

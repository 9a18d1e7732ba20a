"""A plan in the formats of other tools."""

import io
import os
from pathlib import Path

import numpy as np

from mmimo.core.checks import InputError
from mmimo.files.atomic import replacing
from mmimo.files.plans import VERSION
from mmimo.files.tables import write_csv
from mmimo.files.text import path_name
from mmimo.plan import PilotPlan


def export_plan(plan: PilotPlan, path: str | os.PathLike[str]) -> None:
    """Writes what the name's ending asks for, whole or not at all.

    ``.json``: the plan. ``.npy``: X, (N, K), or with hopping (period, N, K). ``.mat``: X and all
    that goes with it. ``.csv``: a row for each user, with its error.
    """
    check_export_name(path)
    _WRITERS[Path(path).suffix.lower()](plan, path)


def check_export_name(path: str | os.PathLike[str]) -> None:
    if Path(path_name(path)).suffix.lower() not in _WRITERS:
        raise InputError(f"the name {path} must end in .json, .npy, .mat or .csv")


def _write_npy(plan: PilotPlan, path: str | os.PathLike[str]) -> None:
    buffer = io.BytesIO()  # NumPy's own writing does not say why it failed
    np.save(buffer, plan.pilots * plan.rotations[:, None] if plan.hopping else plan.pilots)
    with replacing(path) as file:
        file.write(buffer.getbuffer())


def _write_mat(plan: PilotPlan, path: str | os.PathLike[str]) -> None:
    from scipy.io import savemat

    wanted = ("pilots", "combiners", "weights", "gains", "powers", "noise_var", "active", "nmse")
    wanted_too = ("wsmse", "bound", "method", "hops", "power_limits")
    fields = {name: getattr(plan, name) for name in (*wanted, *wanted_too)}
    fields["names"] = None if plan.names is None else np.array(plan.names, dtype=object)
    fields["version"] = VERSION
    buffer = io.BytesIO()
    savemat(buffer, {name: value for name, value in fields.items() if value is not None})
    with replacing(path) as file:
        file.write(buffer.getbuffer())


def _write_csv(plan: PilotPlan, path: str | os.PathLike[str]) -> None:
    users = range(plan.n_users) if plan.names is None else plan.names
    columns = (users, plan.gains, plan.powers, map(int, plan.active), plan.nmse, plan.papr_db)
    header = ("user", "gain", "power", "active", "nmse", "papr_db")
    write_csv(path, header, zip(*columns, strict=True))


_WRITERS = {
    "": PilotPlan.save,
    ".json": PilotPlan.save,
    ".npy": _write_npy,
    ".mat": _write_mat,
    ".csv": _write_csv,
}

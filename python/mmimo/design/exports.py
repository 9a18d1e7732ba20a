"""A plan in the formats of other tools."""

import io
import os
from pathlib import Path

import numpy as np

from mmimo.core.checks import InputError
from mmimo.files.atomic import replacing
from mmimo.files.plans import version_for
from mmimo.files.tables import write_csv
from mmimo.files.text import path_name
from mmimo.plan import PilotPlan

# A MAT file of version 5 holds no larger array.
MAX_EXPORT_BYTES = (1 << 32) - 1


def export_plan(plan: PilotPlan, path: str | os.PathLike[str]) -> None:
    """Writes what the name's ending asks for, whole or not at all.

    ``.json``: the plan. ``.npy``: X, (N, K), or with hopping (period, N, K). ``.mat``: X and all
    that goes with it. ``.csv``: a row for each user, with its error. A wideband plan's X has a
    subcarrier axis before N.
    """
    check_export_name(path)
    _WRITERS[Path(path).suffix.lower()](plan, path)


def check_export_name(path: str | os.PathLike[str]) -> None:
    if Path(path_name(path)).suffix.lower() not in _WRITERS:
        raise InputError(f"the name {path} must end in .json, .npy, .mat or .csv")


def _all_pilots(plan: PilotPlan) -> np.ndarray:
    if 16 * plan.period * plan.pilots_at(0).size > MAX_EXPORT_BYTES:
        raise InputError(f"the pilots take over {MAX_EXPORT_BYTES >> 20} MiB; save them as .json")
    frames = np.array([plan.pilots_at(frame) for frame in range(plan.period)])
    return frames if plan.hopping else frames[0]


def _write_npy(plan: PilotPlan, path: str | os.PathLike[str]) -> None:
    buffer = io.BytesIO()  # NumPy's own writing does not say why it failed
    np.save(buffer, _all_pilots(plan))
    with replacing(path) as file:
        file.write(buffer.getbuffer())


def _write_mat(plan: PilotPlan, path: str | os.PathLike[str]) -> None:
    from scipy.io import savemat

    wanted = ("pilots", "combiners", "weights", "gains", "powers", "noise_var", "active", "nmse")
    wanted_too = ("wsmse", "bound", "method", "hops", "power_limits")
    absent = ("combiners", "weights") if plan.wideband else ()
    fields = {name: getattr(plan, name) for name in (*wanted, *wanted_too) if name not in absent}
    if plan.band is not None:
        fields |= plan.band.fields() | {"pilots": _all_pilots(plan), "delays": plan.band.delays}
    fields["names"] = None if plan.names is None else np.array(plan.names, dtype=object)
    fields["version"] = version_for(plan.band)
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

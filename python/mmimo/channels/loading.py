"""Channel files."""

import os
import zipfile
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import ArrayLike

from mmimo.channels.replay import Replayed, ReplayedChannel, ReplayedPaths
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.files.npy import NPY_MAGIC, explaining_damage, open_member, read_array
from mmimo.files.text import path_name

MAX_CHANNEL_BYTES = 4 << 30


def load_channel(path: str | os.PathLike[str], gains: ArrayLike | None = None) -> Replayed:
    """Reads an array ``h``, or paths ``a`` and ``tau``, from an ``.npz`` or ``.npy`` file."""
    name = path_name(path)
    try:
        with Path(name).open("rb") as file, explaining_damage():
            arrays = _read_arrays(file)
        if "h" in arrays:
            return ReplayedChannel(arrays["h"], gains)
        a, tau, rate, shape = map(arrays.get, ("a", "tau", "frame_rate", "array_shape"))
        return ReplayedPaths(a, tau, gains, frame_rate=rate, array_shape=shape)  # type: ignore[arg-type]
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except MemoryError:
        raise InputError(f"{name}: its array does not fit in memory") from None


def _read_arrays(file: IO[bytes]) -> dict[str, np.ndarray]:
    bare = file.read(len(NPY_MAGIC)) == NPY_MAGIC
    file.seek(0)
    if bare:
        return {"h": read_array(file, MAX_CHANNEL_BYTES)}
    with zipfile.ZipFile(file) as archive:
        arrays = {}
        for name, member_name in _members(archive.namelist()).items():
            with open_member(archive, member_name) as member:
                arrays[name] = read_array(member, MAX_CHANNEL_BYTES)
        return arrays


def _members(names: list[str]) -> dict[str, str]:
    for name in ("h.npy", "H.npy", *(names if len(names) == 1 else ())):
        if name in names:
            return {"h": name}
    if {"a.npy", "tau.npy"} <= {*names}:
        return {name.removesuffix(".npy"): name for name in names}
    found = checks.shown([name.removesuffix(".npy") for name in names])
    raise InputError(f"it has no array called h, nor a and tau, only {found}")

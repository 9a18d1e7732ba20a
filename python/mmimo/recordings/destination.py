"""Where a new recording may go."""

import contextlib
import itertools
import os
import weakref
from pathlib import Path
from typing import Any

from mmimo.core.checks import InputError, shown
from mmimo.recordings.archive import ARCHIVES
from mmimo.recordings.storage import COLLECTION, DATA, META, FileId, file_id

# Each source block that has not finished, with the files it reads.
inputs: weakref.WeakKeyDictionary[Any, set[FileId]] = weakref.WeakKeyDictionary()


def base_of(path: str | os.PathLike[str]) -> Path:
    """The absolute path without SigMF's ending."""
    name = os.fspath(path) if isinstance(path, (str, os.PathLike)) else ""
    stem = name.removesuffix(META).removesuffix(DATA)
    if stem.rpartition("/")[2] in ("", ".", "..") or "\0" in name:
        raise InputError(f"path is {shown(path)}; it must be a name for the recording")
    if name.endswith((*ARCHIVES, COLLECTION)):
        raise InputError(f"path is {shown(path)}; it must end in {META}, or have no ending")
    return Path(stem).expanduser().absolute()


def existing(base: Path) -> list[Path]:
    return [Path(f"{base}{e}") for e in (META, DATA) if os.path.lexists(f"{base}{e}")]


def unused(base: Path, first: int = 1) -> Path:
    """``base``, or else the first of base-2, base-3 and so on that is free."""
    names = (Path(f"{base}-{n}") if n > 1 else base for n in itertools.count(first))
    return next(name for name in names if not existing(name))


def check_destination(base: Path, overwrite: bool) -> None:
    if not base.parent.is_dir():
        raise InputError(f"the folder {base.parent} does not exist")
    for path in existing(base):
        if path.exists() and file_id(path.stat()) in _in_use():
            raise InputError(f"{path} is in use by this program; record under another name")
        if not overwrite:
            raise InputError(f"{path} exists; choose another name, or set overwrite")
        if path.is_dir():
            raise InputError(f"{path} is a folder")


def _in_use() -> set[FileId]:
    """The open files count too: GNU Radio's own File Source may be reading one."""
    found = set().union(*inputs.values())
    with contextlib.suppress(OSError):
        for descriptor in list(Path("/dev/fd").iterdir()):
            with contextlib.suppress(OSError):
                found.add(file_id(descriptor.stat()))
    return found

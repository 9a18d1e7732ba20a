"""Opens a container by its content, whatever its name ends in."""

import os
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from mmimo.core.checks import InputError
from mmimo.files.npy import NPY_MAGIC, ZIP_MAGIC, explaining_damage, open_member, read_array

HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
MAX_VARIABLES = 1000
# Beside the variable that was asked for, only arrays this small are read: its delays, say.
SMALL_BYTES = 32 << 20
# A damaged file can send a reader in circles. A sound one is read far faster than this.
LEAST_SECONDS, LEAST_BYTES_PER_SECOND = 60, 1 << 20


class Container(NamedTuple):
    """``arrays`` has the variables that hold numbers. A bare ``.npy`` array is called "array"."""

    arrays: dict[str, np.ndarray]
    from_numpy: bool


def read_container(path: str, max_bytes: int, wanted: str = "") -> Container:
    """Large variables are left out unless their name holds ``wanted``."""
    with Path(path).open("rb") as file:
        start = file.read(4096 + len(HDF5_MAGIC))
        file.seek(0)
        if start.startswith(NPY_MAGIC):
            with explaining_damage():
                return Container({"array": read_array(file, max_bytes)}, True)
        if start.startswith(ZIP_MAGIC):
            return Container(_read_npz(file, max_bytes, wanted), True)
    with tempfile.TemporaryFile() as converted:
        _convert(path, _kind(path, start), max_bytes, wanted, converted)
        return Container(_read_npz(converted, max_bytes, wanted), False)


def _kind(path: str, start: bytes) -> str:
    # HDF5 may begin after a block of the user's, as it does in MATLAB's version 7.3.
    if any(start.startswith(HDF5_MAGIC, offset) for offset in (0, 512, 1024, 2048, 4096)):
        return "HDF5"
    if start.startswith(b"# Created by Octave"):
        raise InputError("it is in Octave's text format; save it again with save -v7")
    if not start:
        raise InputError("it is empty")
    # Version 4 has no mark.
    if start[126:128] in (b"IM", b"MI") or Path(path).suffix.lower() == ".mat":
        return ".mat"
    raise InputError("it is not an .npy, .npz, .mat or HDF5 file")


def _read_npz(file: IO[bytes], max_bytes: int, wanted: str) -> dict[str, np.ndarray]:
    arrays = {}
    with explaining_damage(), zipfile.ZipFile(file) as archive:
        entries = [entry for entry in archive.infolist() if entry.filename.endswith(".npy")]
        if len(entries) > MAX_VARIABLES:
            raise InputError(f"it has {len(entries)} variables; the limit is {MAX_VARIABLES}")
        names = [entry.filename.removesuffix(".npy") for entry in entries]
        wanted = wanted or next((name for name in names if name in ("h", "H")), "")
        for name, entry in zip(names, entries, strict=True):
            if entry.file_size > SMALL_BYTES and wanted not in name:
                continue
            try:
                with open_member(archive, entry.filename) as member:
                    arrays[name] = read_array(member, max_bytes)
                max_bytes -= arrays[name].nbytes
            except InputError as error:
                is_a_note = "pickled" in str(error) and name != wanted and len(names) > 1
                if not is_a_note:
                    raise
    return arrays


def _convert(path: str, kind: str, max_bytes: int, wanted: str, output: IO[bytes]) -> None:
    """SciPy and HDF5 can crash or take all memory on a damaged file, so they get a process."""
    seconds = LEAST_SECONDS + Path(path).stat().st_size // LEAST_BYTES_PER_SECOND
    program = str(Path(__file__).with_name("to_npz.py"))
    limits = map(str, (max_bytes, SMALL_BYTES, MAX_VARIABLES))
    try:
        result = subprocess.run(
            [sys.executable, program, path, kind, wanted, *limits],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.PIPE,
            timeout=seconds,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1", "HDF5_USE_FILE_LOCKING": "FALSE"},
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"it could not be read as {kind} in {seconds} s") from None
    cause = result.stderr.decode(errors="replace").strip().rpartition("\n")[2][:160]
    if cause.startswith(("ModuleNotFoundError", "ImportError")):
        raise ImportError(f"{path} needs h5py to be read ({cause})")
    if result.returncode:
        raise InputError(f"it is not a usable {kind} file ({cause or 'the reader crashed'})")

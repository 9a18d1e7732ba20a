"""NumPy's and MATLAB's files."""

import io
import os
import subprocess
import sys
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from mmimo.core.checks import InputError
from mmimo.files.gains.columns import Column, check_size
from mmimo.files.gains.from_json import columns_of_json
from mmimo.files.npy import explaining_damage, open_member, read_array
from mmimo.files.strict_json import parse_json

MAX_ARRAY_BYTES = 1 << 20
MAT_SECONDS = 60


def columns_of_npy(content: bytes) -> list[Column]:
    with explaining_damage():
        return columns_of_json(_plain(read_array(io.BytesIO(content), MAX_ARRAY_BYTES)))


def columns_of_npz(content: bytes) -> list[Column]:
    with explaining_damage(), zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = archive.namelist()
        if not all(name.endswith(".npy") for name in names):
            raise InputError("it is a workbook or an archive; save the sheet as CSV")
        check_size(0, len(names) * 8)
        arrays = {}
        for name in names:
            with open_member(archive, name) as member:
                arrays[name.removesuffix(".npy")] = _plain(read_array(member, MAX_ARRAY_BYTES))
        return columns_of_json(arrays)


def _plain(array: np.ndarray) -> Any:
    """As parsed JSON with its numbers as text."""
    if array.dtype.names:
        return {name: _plain(array[name]) for name in array.dtype.names}
    if array.dtype.kind == "c" and not array.imag.any():
        array = array.real
    if array.dtype.kind not in "iufbUS":
        raise InputError(f"it holds {array.dtype} values; gains are real numbers, such as |h|^2")
    if array.size == 0:
        return []
    if array.dtype.kind == "U" and not _is_unicode(array):
        raise InputError("its text is damaged")
    array = array.astype(np.float64) if array.dtype.kind == "f" else array
    text = [_text(value) for value in array.ravel().tolist()]
    return np.array(text, dtype=object).reshape(array.shape).squeeze().tolist()


def _is_unicode(array: np.ndarray) -> bool:
    codes = np.frombuffer(array.tobytes(), np.dtype(np.uint32).newbyteorder(array.dtype.byteorder))
    return bool((codes <= sys.maxunicode).all())


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def columns_of_mat(content: bytes) -> list[Column]:
    """SciPy's reader can crash or take all memory on a damaged file, so it gets its own process."""
    if content.startswith(b"MATLAB 7.3"):
        raise InputError("it is a version 7.3 .mat file; save it again with -v7")
    try:
        result = subprocess.run(
            [sys.executable, str(Path(__file__).with_name("mat_to_json.py"))],
            input=content,
            capture_output=True,
            timeout=MAT_SECONDS,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"it could not be read as a .mat file in {MAT_SECONDS} s") from None
    if result.returncode:
        cause = result.stderr.decode(errors="replace").strip().rpartition("\n")[2][:120]
        raise InputError(f"it is not a usable .mat file ({cause or 'the reader crashed'})")
    return columns_of_json(parse_json(result.stdout.decode(), str))

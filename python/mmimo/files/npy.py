"""NumPy's files, read without trusting them."""

import contextlib
import lzma
import math
import struct
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import IO

import numpy as np

from mmimo.core.checks import InputError

NPY_MAGIC = b"\x93NUMPY"
ZIP_MAGIC = b"PK\x03\x04"
_MAX_HEADER_BYTES = 10_000
_PIECE = 1 << 22
_DAMAGE = (
    *(ValueError, TypeError, LookupError, EOFError, OverflowError, RuntimeError, SyntaxError),
    *(tokenize.TokenError, struct.error, zipfile.BadZipFile, zlib.error, lzma.LZMAError),
)


@contextlib.contextmanager
def explaining_damage() -> Iterator[None]:
    """Turns the many errors of NumPy and zipfile on a damaged file into one."""
    try:
        yield
    except InputError:
        raise
    except (*_DAMAGE, OSError) as error:
        if isinstance(error, OSError) and error.filename:
            raise
        cause = " ".join(str(error).split())[:100]
        raise InputError(f"it is not a whole .npz or .npy file ({cause})") from None


def open_member(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    """zipfile unpacks the other methods with no bound on memory, and NumPy never writes them."""
    if archive.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError("it is packed with another method than NumPy's")
    return archive.open(name)


def read_array(
    file: IO[bytes], max_bytes: int, check_shape: Callable[[tuple[int, ...]], None] | None = None
) -> np.ndarray:
    """One ``.npy`` array. Only data that is there takes memory, whatever the header claims."""
    shape, fortran_order, dtype = _read_header(file)
    if dtype.hasobject:
        raise InputError("it holds pickled Python objects, which are never loaded")
    if check_shape:
        check_shape(shape)
    count = math.prod(shape)
    if min(shape, default=0) < 0 or count * max(dtype.itemsize, 8) > max_bytes:
        raise InputError(f"its array of shape {shape} is over the limit of {max_bytes >> 20} MiB")
    size, content = count * dtype.itemsize, bytearray()
    while len(content) < size and (piece := file.read(min(_PIECE, size - len(content)))):
        content += piece
    if len(content) < size:
        raise InputError(f"it is cut short: its array has {len(content)} of {size} bytes")
    file.read(1)  # at its end, a member of an archive checks its CRC
    return np.frombuffer(content, dtype).reshape(shape, order="F" if fortran_order else "C")


def _read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    npy = np.lib.format
    old = npy.read_magic(file) == (1, 0)
    start = file.tell()
    if int.from_bytes(file.read(2 if old else 4), "little") > _MAX_HEADER_BYTES:
        raise ValueError("its header is too long")
    file.seek(start)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the Python syntax of a damaged header
        try:
            return (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
        except MemoryError:  # how Python's parser reports deep nesting
            raise ValueError("its header is nested too deeply") from None

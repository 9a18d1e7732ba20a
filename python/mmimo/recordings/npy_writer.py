"""A .npy file that grows along its first axis."""

import os
from typing import BinaryIO

import numpy as np
from numpy.typing import DTypeLike

HEADER_BYTES = 128


class NpyWriter:
    def __init__(self, file: BinaryIO, name: str, shape: tuple[int, ...], dtype: DTypeLike) -> None:
        self._file, self._name, self._shape, self._dtype = file, name, shape, np.dtype(dtype)
        self._count = 0
        self._write(self._header())

    def append(self, rows: np.ndarray) -> None:
        self._write(np.ascontiguousarray(rows, self._dtype).data)
        self._count += len(rows)

    def finish(self) -> None:
        """Puts the number of rows in the header, and all on the disk."""
        self._file.seek(0)
        self._write(self._header(), sync=os.fstat(self._file.fileno()).st_size > 0)

    def _header(self) -> bytes:
        shape = (self._count, *self._shape)
        text = repr({"descr": self._dtype.str, "fortran_order": False, "shape": shape})
        length = HEADER_BYTES - 10
        body = text.encode().ljust(length - 1) + b"\n"
        return np.lib.format.magic(1, 0) + length.to_bytes(2, "little") + body

    def _write(self, content: bytes | memoryview, sync: bool = False) -> None:
        try:
            self._file.write(content)
            self._file.flush()
            if sync:
                os.fsync(self._file.fileno())
        except OSError as error:
            raise OSError(error.errno, error.strerror, self._name) from error

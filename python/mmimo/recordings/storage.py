"""Where a recording's bytes lie. No name in a metadata file leads out of its folder."""

import os
import stat
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Protocol

import numpy as np

from mmimo.core.checks import InputError, shown

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"

FileId = tuple[int, int]


def file_id(status: os.stat_result) -> FileId:
    """The same under every name and link of a file."""
    return status.st_dev, status.st_ino


class DiskFile:
    """Opened for each read: an array can have more files than a process may keep open."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        status = Path(path).stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{os.fspath(path)} is not a regular file")
        self.path = Path(os.path.realpath(path))
        self.id, self.size = file_id(status), status.st_size

    def open(self) -> BinaryIO:
        # Without O_NONBLOCK, a pipe put in the file's place would hang this.
        file = os.fdopen(os.open(self.path, os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0)
        if file_id(os.fstat(file.fileno())) != self.id:
            file.close()
            raise InputError(f"{self.path} was replaced while it was being read")
        return file

    def whole(self) -> "Region":
        return Region(self.path.name, self, 0, self.size)


class Openable(Protocol):
    def open(self) -> BinaryIO: ...


@dataclass(frozen=True)
class Region:
    """A file, or a member of an archive."""

    name: str
    file: Openable
    offset: int
    size: int

    def read(self, start: int, count: int) -> np.ndarray:
        """``count`` bytes, as uint8."""
        if not 0 <= start <= start + count <= self.size:
            raise InputError(f"{shown(self.name)} is cut short")
        out, done = np.empty(count, np.uint8), 0
        with self.file.open() as file:
            while done < count:
                got = os.preadv(file.fileno(), [out[done:].data], self.offset + start + done)
                if not got:
                    raise InputError(f"{shown(self.name)} shrank while it was being read")
                done += got
        return out


class Storage(Protocol):
    def find(self, name: str, beside: str = "") -> Region:
        """The file that the metadata file ``beside`` calls ``name``."""


class Folder:
    """The files in and below one folder. Adds each that it finds to ``opened``."""

    def __init__(self, path: Path, opened: list[DiskFile]) -> None:
        self._path, self._opened = Path(os.path.realpath(path)), opened

    def find(self, name: str, beside: str = "") -> Region:
        try:
            named = (self._path / beside).parent / name if beside else self._path / name
            path = Path(os.path.realpath(named))
        except (ValueError, RecursionError) as error:
            raise InputError(f"{shown(name)} cannot be the name of a file") from error
        if not path.is_relative_to(self._path):
            raise InputError(f"{shown(name)} leads out of the recording's folder")
        try:
            file = DiskFile(path)
        except OSError as error:
            raise InputError(f"{shown(name)} cannot be read: {error.strerror}") from error
        self._opened.append(file)
        return Region(os.path.relpath(named, self._path), file, 0, file.size)

"""Compressed archives. They cannot be read at any place, so they go into one nameless file."""

import gzip
import io
import lzma
import os
import struct
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable
from typing import Any, BinaryIO

from mmimo.core.checks import InputError, shown
from mmimo.recordings.limits import (
    FREE_UNPACKED_BYTES,
    MAX_ARCHIVE_INDEX_BYTES,
    MAX_EXPANSION,
)
from mmimo.recordings.storage import DiskFile, Region
from mmimo.recordings.tar_index import tar_members

CHUNK_BYTES = 1 << 18
COMPRESSED_TAR: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b\x08": gzip.open, b"\xfd7z": lzma.open}
ZIP = b"PK\x03"
DAMAGE = (
    zlib.error,
    lzma.LZMAError,
    gzip.BadGzipFile,
    zipfile.BadZipFile,
    struct.error,
    EOFError,
    UnicodeDecodeError,
    RuntimeError,  # zipfile's word for passwords and unknown versions
    MemoryError,  # xz states the size of its own dictionary
)


class Scratch:
    """A temporary file without a name, which goes when this object does."""

    def __init__(self, packed_bytes: int) -> None:
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._limit = FREE_UNPACKED_BYTES + MAX_EXPANSION * packed_bytes
        self.size = 0

    def open(self) -> BinaryIO:
        return os.fdopen(self._file.fileno(), "rb", buffering=0, closefd=False)

    def append(self, stream: Any) -> None:
        while chunk := stream.read1(CHUNK_BYTES):
            if self.size + len(chunk) > self._limit:
                raise InputError(
                    f"it unpacks to more than the limit of {self._limit >> 20} MiB for its size; "
                    "unpack it yourself"
                )
            try:
                while chunk:
                    count = self._file.write(chunk)
                    chunk, self.size = chunk[count:], self.size + count
            except OSError as error:
                reason = f"{error.strerror} while unpacking an archive; set TMPDIR to another place"
                raise OSError(error.errno, reason, tempfile.gettempdir()) from error


class _ZipInput(io.BufferedReader):
    """``zipfile`` reads the whole index in one call, and seeks wherever that says."""

    def read(self, size: int | None = -1, /) -> bytes:
        if size is not None and size > MAX_ARCHIVE_INDEX_BYTES:
            raise InputError(f"its index is past the limit of {MAX_ARCHIVE_INDEX_BYTES >> 20} MiB")
        return super().read(size)


def archive_members(file: DiskFile, warnings: list[str]) -> list[Region]:
    """The files in a tar, tar.gz, tar.xz or zip archive."""
    magic = file.whole().read(0, min(3, file.size)).tobytes()
    try:
        if magic == ZIP:
            return _zip_members(file)
        whole = _unpacked(file, magic, warnings) if magic in COMPRESSED_TAR else file.whole()
    except DAMAGE as error:
        raise InputError(f"the archive cannot be unpacked: {shown(error)}") from error
    return list(tar_members(whole, warnings))


def _unpacked(file: DiskFile, magic: bytes, warnings: list[str]) -> Region:
    scratch = Scratch(file.size)
    with file.open() as packed, COMPRESSED_TAR[magic](packed) as stream:
        try:
            scratch.append(stream)
        except EOFError:
            warnings.append("the compressed archive is cut short")
    return Region(file.path.name, scratch, 0, scratch.size)


def _zip_members(file: DiskFile) -> list[Region]:
    scratch, members, packed_bytes = Scratch(file.size), [], 0
    with _ZipInput(file.open()) as packed, zipfile.ZipFile(packed) as archive:  # type: ignore
        for entry in archive.infolist():
            name = entry.filename
            packed_bytes += entry.compress_size  # more than the file has, if members overlap
            if not 0 <= entry.header_offset < file.size or packed_bytes > file.size:
                raise InputError("the archive's index is damaged")
            if entry.external_attr >> 28 == 0o12:
                raise InputError(f"{shown(name)} is a link")
            # zipfile puts no bound on what one piece of the other kinds unpacks to.
            if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError(f"{shown(name)} is not compressed with deflate")
            if not name.endswith("/"):
                start = scratch.size
                with archive.open(entry) as stream:
                    scratch.append(stream)
                members.append(Region(name, scratch, start, scratch.size - start))
    return members

"""Where each file in a tar archive lies.

``tarfile`` parses single headers here, but does not walk the archive: it would hold an extended
header of any size in memory, and some versions take quadratic time over one.
"""

import tarfile
from collections.abc import Iterator

from mmimo.core.checks import InputError, shown
from mmimo.recordings.limits import MAX_ARCHIVE_INDEX_BYTES, MAX_ARCHIVE_MEMBERS
from mmimo.recordings.storage import Region

BLOCK = tarfile.BLOCKSIZE
FILES = (tarfile.REGTYPE, tarfile.AREGTYPE, tarfile.CONTTYPE)
EXTENDED = (tarfile.XHDTYPE, tarfile.XGLTYPE, tarfile.GNUTYPE_LONGNAME, tarfile.GNUTYPE_LONGLINK)
MAX_EXTENDED_BYTES = 1 << 16


def tar_members(archive: Region, warnings: list[str]) -> Iterator[Region]:
    """The files. The last one is shorter than its header says if the archive is cut short."""
    position = index_bytes = 0
    overrides: dict[bytes, bytes] = {}
    for _ in range(2 * MAX_ARCHIVE_MEMBERS):  # each may have an extended header
        if position + BLOCK > archive.size and position:
            return
        if (header := _header(archive, position)) is None:
            return
        position += BLOCK
        size = header.size
        if header.type in EXTENDED:
            index_bytes += size
            if size > MAX_EXTENDED_BYTES or index_bytes > MAX_ARCHIVE_INDEX_BYTES:
                raise InputError("the archive's extended headers are past the limit")
            overrides |= _overrides(header.type, archive.read(position, size).tobytes())
        elif header.isdir():
            size, overrides = 0, {}
        else:
            name = overrides.get(b"path", b"").decode(errors="replace") or header.name
            if header.type not in FILES or any(key.startswith(b"GNU.sparse") for key in overrides):
                raise InputError(f"{shown(name)} is a link, a device or a sparse file")
            size = _number(overrides[b"size"]) if b"size" in overrides else size
            if position + size > archive.size:
                warnings.append(f"the archive is cut short in {shown(name)}")
            present = min(size, archive.size - position)
            yield Region(name, archive.file, archive.offset + position, present)
            overrides = {}
        position += -(-size // BLOCK) * BLOCK
    raise InputError(f"the archive is past the limit of {MAX_ARCHIVE_MEMBERS:,} members")


def _header(archive: Region, position: int) -> tarfile.TarInfo | None:
    block = archive.read(position, min(BLOCK, archive.size)).tobytes()
    if block == bytes(BLOCK):
        return None
    try:
        header = tarfile.TarInfo.frombuf(block, "utf-8", "replace")
    except (tarfile.TarError, ValueError) as error:
        raise InputError(f"it is no tar archive, or damaged at byte {position}") from error
    if header.size < 0:
        raise InputError(f"the archive is damaged at byte {position}")
    return header


def _overrides(kind: bytes, body: bytes) -> dict[bytes, bytes]:
    """A pax header is records of the form b"LENGTH KEY=VALUE\\n"."""
    if kind == tarfile.GNUTYPE_LONGNAME:
        return {b"path": body.rstrip(b"\0")}
    records, position = {}, 0
    while kind == tarfile.XHDTYPE and position < len(body):
        digits = body[position : position + 8].partition(b" ")[0]
        length = max(_number(digits), len(digits) + 1)
        key, _, value = body[position + len(digits) + 1 : position + length - 1].partition(b"=")
        records[key] = value
        position += length
    return records


def _number(digits: bytes) -> int:
    if not digits.isdigit() or len(digits) > 20:
        raise InputError("an extended header of the archive is damaged")
    return int(digits)

"""Reading a file of bounded size, and text as editors and spreadsheets save it."""

import codecs
import os
import warnings
from collections.abc import Iterable
from pathlib import Path

from mmimo.core import checks
from mmimo.core.checks import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WINDOWS = {0xDC00 + b: bytes([b]).decode("cp1252", errors="replace") for b in range(128, 256)}
_PIECE = 1 << 20


def path_name(path: str | os.PathLike[str]) -> str:
    name = os.fspath(path) if isinstance(path, (str, os.PathLike)) else ""
    if not name or "\0" in name:
        raise InputError(f"path is {checks.shown(path)}; it must be the name of a file")
    return name


def read_bytes(path: str | os.PathLike[str], limit: int) -> bytes:
    """The whole file. A pipe or a device has no size, so the limit also holds while reading."""
    pieces, total = [], 0
    with Path(path).open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        while max(size, total) <= limit and (piece := file.read(_PIECE)):
            pieces.append(piece)
            total += len(piece)
    if max(size, total) > limit:
        raise InputError(f"it is larger than the limit of {limit >> 20} MiB")
    return b"".join(pieces)


def decode(content: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """The text, and whether its encoding is a guess: what is not Unicode counts as Windows-1252."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(content[:200])
    try:
        return content.decode(known or "utf-8").lstrip("\ufeff").rstrip("\x1a"), False
    except LookupError:
        raise InputError(f"the encoding {checks.shown(encoding)} is unknown") from None
    except UnicodeError as error:
        if known:
            raise InputError(f"it is not {known} text: {error}") from None
    # Byte by byte, since a file that two editors have saved holds both encodings.
    return content.decode(errors="surrogateescape").translate(_WINDOWS).rstrip("\x1a"), True


def warn_of_guessed_names(file: str, names: Iterable[str] | None) -> None:
    """For a file whose encoding ``decode`` had to guess."""
    if doubtful := [name for name in names or () if not name.isascii()]:
        warnings.warn(
            f"{file} is not Unicode and is read as Windows-1252; if names such as "
            f"{checks.shown(doubtful[0])} look wrong, give --encoding or save it as UTF-8",
            stacklevel=3,
        )


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None

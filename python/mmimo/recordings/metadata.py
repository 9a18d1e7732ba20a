"""Metadata files as JSON, within limits."""

import contextlib
import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from mmimo.core.checks import InputError, shown
from mmimo.recordings.limits import Budget
from mmimo.recordings.storage import Region

# Our writer's file has one capture on each line and ends with TAIL. Until closed it has UNFINISHED.
UNFINISHED = b'"mmimo:n_samples": null'
TAIL = b"]}\n"
COUNT_BYTES = 1 << 20
KINDS: dict[type, str] = {dict: "an object", list: "a list", str: "text"}


@contextlib.contextmanager
def naming(source: str) -> Iterator[None]:
    """Says where an ``InputError`` comes from."""
    try:
        yield
    except InputError as error:
        printable = source if source.isprintable() and len(source) < 256 else shown(source)
        if str(error).startswith(printable):
            raise
        raise InputError(f"{printable}: {error}") from error


def count_values(text: bytes) -> int:
    """Commas, colons and opening brackets outside strings: JSON has no more keys and values."""
    if b"\\" in text:
        text = text.replace(b"\\\\", b"").replace(b'\\"', b"")
    count, quoted = 0, False
    for start in range(0, len(text), COUNT_BYTES):
        piece = np.frombuffer(text[start : start + COUNT_BYTES], np.uint8)
        inside = np.logical_xor.accumulate(piece == ord('"')) ^ quoted
        marks = (piece == ord(",")) | (piece == ord(":")) | (piece | 0x20 == ord("{"))  # or "["
        count += int(np.count_nonzero(marks & ~inside))
        quoted = bool(inside[-1])
    return count


def load_json(region: Region, budget: Budget) -> dict[str, Any]:
    budget.spend(n_bytes=region.size)
    text = region.read(0, region.size).tobytes()
    if (encoding := json.detect_encoding(text)) != "utf-8":
        text = text.decode(encoding, "replace").encode()
    budget.spend(n_values=count_values(text))
    try:
        document = _parse(text)
    except json.JSONDecodeError as error:
        raise InputError(f"it is not JSON: {error.msg}, in line {error.lineno}") from error
    except (ValueError, RecursionError, MemoryError) as error:
        raise InputError("its JSON is nested too deeply, or has a value too long") from error
    return section("the file", document, dict)


def _parse(text: bytes) -> Any:
    # A wrong code page can only spoil free text, which is not used.
    try:
        return json.loads(text.decode(errors="replace"), strict=False)
    except json.JSONDecodeError:
        if UNFINISHED not in text:
            raise
        # The writer died in the middle of a capture's line, and so before that capture's samples.
        end = len(text)
        for _ in range(2):
            end = max(text.rfind(b"\n", 0, end), 0)
            with contextlib.suppress(ValueError):
                return json.loads(text[:end] + TAIL)
        raise


def section(name: str, value: Any, kind: type) -> Any:
    if not isinstance(value, kind):
        wanted = KINDS[kind]
        found = "missing" if value is None else described(value)
        raise InputError(f"{name} is {found}; it must be {wanted}")
    return value


def described(value: Any) -> str:
    """Like ``shown``, but quick and safe for a value of any size or depth."""
    if isinstance(value, (dict, list)):
        return "an object" if isinstance(value, dict) else "a list"
    return shown(value[:80] if isinstance(value, str) else value)


def plain(fields: dict[str, Any], name: str, default: Any = None) -> Any:
    """A field that must be one number, flag or short text. A null counts as missing."""
    value = fields.get(name)
    if isinstance(value, (dict, list)) or (isinstance(value, str) and len(value) > 4096):
        raise InputError(f"{name} is {described(value)}; it must be a number or a short text")
    return default if value is None else value

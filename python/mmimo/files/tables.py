"""CSV that a spreadsheet opens with text still text."""

import csv
import io
import os
import re
from collections.abc import Iterable, Sequence
from typing import Any

from mmimo.files.atomic import replacing

# Formulas, numbers, dates, truth values, error codes, and the guard itself.
_CONVERTED = re.compile(
    r"\s*(?:[-=+@'#($€£\uff1d\uff0b\uff0d\uff20]|[.,]?\d|(?:true|false)\s*$"
    r"|(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-/. ]*\d)",
    re.IGNORECASE,
)


def guarded(text: str) -> str:
    """``text``, behind an apostrophe if a spreadsheet would evaluate or convert it."""
    return "'" + text if _CONVERTED.match(text) else text


def unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and _CONVERTED.match(text, 1) else text


def write_csv(
    path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Sequence[object]]
) -> None:
    """Numbers keep all their digits, and None leaves its cell empty."""
    lines = [header, *([_cell(value) for value in row] for row in rows)]
    # A spreadsheet that splits at semicolons must not find the start of a formula inside a name.
    quote = any(isinstance(cell, str) and ";" in cell for line in lines for cell in line)
    buffer = io.StringIO()
    quoting: Any = csv.QUOTE_NONNUMERIC if quote else csv.QUOTE_MINIMAL
    csv.writer(buffer, lineterminator="\n", quoting=quoting).writerows(lines)
    text = buffer.getvalue()
    with replacing(path) as file:
        # Excel takes a file without the mark for its own code page.
        file.write(text.encode("ascii" if text.isascii() else "utf-8-sig", "replace"))


def _cell(value: object) -> object:
    if isinstance(value, str):
        return guarded(value)
    return float(value) if isinstance(value, float) else value  # NumPy 2 prints its type too

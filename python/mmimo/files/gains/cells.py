"""Numbers as people and spreadsheets write them."""

import re
import unicodedata

from mmimo.core.checks import InputError, shown
from mmimo.files.gains.columns import Column

_MAX_LENGTH = 80
_SIGNS = str.maketrans("\u2212\u2013\u2012\u2011", "----", "\u200b\u200e\u200f\ufeff")
_NUMBER = re.compile(
    r"(?:'|=\")?([-+]?) ?(\d[\d.,' ]*?|[.,]\d+)(?:[ed]([-+]?\d{1,4}))? ?(db[mw]?)?\"?", re.ASCII
)
_PLAIN = {
    "point": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[,' ]\d{3})+)(?:\.\d*)?"),
    "comma": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[.' ]\d{3})+)(?:,\d*)?"),
}
_SPOILT = re.compile(r"[-+]?(?:[.,]?\d\S*|nan|inf|infinity)|n/?a|null|none|\?|#\S+[!?]|#n/a")
# Letters that are typed or scanned for digits, and marks that stray before a number.
_LOOK_ALIKES = str.maketrans("oli|\u043e\u03bf", "011100", "~`<>*_\u2248\u00b4")
_DATE_OR_TIME = re.compile(r"\d+([-/.:])\d+\1\d+\S*|\d+:\d+")


def _clean(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).translate(_SIGNS).strip().lower()


def _parts(cell: str) -> re.Match[str] | None:
    found = _NUMBER.fullmatch(_clean(cell)) if len(cell) <= _MAX_LENGTH else None
    return found if found and any(form.fullmatch(found[2]) for form in _PLAIN.values()) else None


def is_number(cell: str) -> bool:
    return _parts(cell) is not None


def stands_for_number(cell: str) -> bool:
    """Also true of a mistyped or missing number, which must not pass for a title."""
    if len(cell) > _MAX_LENGTH:
        return False
    text = _clean(cell)
    if re.search(r"\d", text) and re.search("[.,]", text):
        text = text.translate(_LOOK_ALIKES)
    return is_number(cell) or bool(_SPOILT.fullmatch(text) and not _DATE_OR_TIME.fullmatch(text))


def counts_up(cells: list[str]) -> bool:
    """Whether the cells number the rows, from 0 or from 1."""
    plain = [cell.removesuffix(".0").lstrip("0") or "0" for cell in cells]
    return any(plain == [str(n) for n in range(first, first + len(cells))] for first in (0, 1))


def read_numbers(
    column: Column, decimal: str | None, usual: str | None
) -> tuple[list[float], bool]:
    """The column's values, and whether they carry "dB" themselves.

    ``decimal`` is the mark that the user named, and ``usual`` the one that the format suggests.
    """
    found = []
    for cell, place in zip(column.cells, column.places, strict=True):
        parts = _parts(cell)
        if parts is None:
            what = f"{shown(cell)} is not a number" if cell else "the value is missing"
            raise InputError(f"{place}, {column}: {what}")
        found.append(parts)
    decimal = decimal or _decimal_mark(column, [parts[2] for parts in found], usual)
    values = []
    for parts, cell, place in zip(found, column.cells, column.places, strict=True):
        if not _PLAIN[decimal].fullmatch(parts[2]):
            raise InputError(
                f"{place}, {column}: {shown(cell)} does not fit the file's decimal {decimal}"
            )
        if bool(parts[4]) != bool(found[0][4]):
            raise InputError(f"{place}, {column}: only some values are marked as dB")
        digits = re.sub("[,' ]" if decimal == "point" else "[.' ]", "", parts[2])
        values.append(float(f"{parts[1]}{digits.replace(',', '.')}e{parts[3] or 0}"))
    return values, bool(found[0][4])


def _decimal_mark(column: Column, digits: list[str], usual: str | None) -> str:
    for text in digits:
        fitting = [mark for mark, form in _PLAIN.items() if form.fullmatch(text)]
        if len(fitting) == 1:
            return fitting[0]
    doubtful = next((row for row, text in enumerate(digits) if "," in text), None)
    if doubtful is None:
        return "point"
    if usual is None:
        raise InputError(
            f"{column.places[doubtful]}, {column}: the comma in {shown(column.cells[doubtful])} "
            "may mark decimals or thousands; say --decimal comma or --decimal point"
        )
    return usual

"""Plain lists, CSV and TSV: finds the header and the users among the rows."""

import re
import warnings
from collections import Counter

from mmimo.core.checks import InputError, shown
from mmimo.files.gains.cells import is_number, stands_for_number
from mmimo.files.gains.columns import (
    Column,
    check_size,
    is_unit,
    names_gains,
    role,
    stated_unit,
    words,
)
from mmimo.files.gains.rows import Row, split_rows

_USUAL_DECIMAL = {";": "comma", ",": None}


def columns_of_text(text: str, decimal: str | None) -> tuple[list[Column], str | None]:
    """The columns, and the decimal mark that is usual with this file's separator."""
    if "\0" in text:
        raise InputError("it is not text, JSON, .npy, .npz or .mat")
    rows, separator = split_rows(text, decimal)
    usual = _USUAL_DECIMAL.get(separator)
    numeric = {row.line: _numeric_places(row) for row in rows}
    data = [row for row in rows if numeric[row.line] and not row.comment]
    if not data:
        raise InputError("it has no numbers")
    if _lies_sideways(rows, data):
        return _sideways(rows, data), usual
    shape = Counter(numeric[row.line] for row in reversed(data)).most_common(1)[0][0]
    wide = [row for row in rows if not numeric[row.line] and _covers(row, shape)]
    named = (row.line for row in wide if row.line < data[-1].line and _is_header(row))
    after = next(named, 0) if len(data[-1].cells) > 1 else 0
    start = next((r for r in data if r.line > after and max(shape) in numeric[r.line]), data[-1])
    above = [row for row in wide if row.line < start.line]
    while above and above[-1].line > after > 0 and _is_damaged_user(above[-1]):
        above.pop()
    titles = _titles(above, start, separator)
    if any(map(role, titles)) and not above[-1].comment:
        start = next(row for row in rows if row.line > above[-1].line)
    elif not any(map(role, titles)):
        _look_for_lost_user([row for row in rows if row.line < start.line][-1:], start)
    body = [row for row in rows if row.line >= start.line and not row.comment]
    body = [row for row in body if not (above and row.cells == above[-1].cells)]
    note = _unit_note([row for row in rows if row.line < start.line])
    return _columns(body, titles, note), usual


def _numeric_places(row: Row) -> tuple[int, ...]:
    return tuple(place for place, cell in enumerate(row.cells) if stands_for_number(cell))


def _covers(row: Row, shape: tuple[int, ...]) -> bool:
    """Whether the row has text above one of the numbers; a title has it only at the left."""
    places = [place for place in shape if place > 0] or shape
    return any(row.cells[place] for place in places if place < len(row.cells))


def _is_header(row: Row) -> bool:
    return any(names_gains(cell) and len(cell.split()) <= 5 for cell in row.cells)


def _is_damaged_user(row: Row) -> bool:
    """Below a header, a row that has no title or unit in it is a user's, whatever it holds."""
    return not any(role(cell) or is_unit(cell) for cell in row.cells[1:] if cell)


def _look_for_lost_user(before: list[Row], start: Row) -> None:
    """With no header, a first user whose gain is missing or mistyped looks like a title."""
    for row in before:
        alone = len(start.cells) == 1
        last = row.text if alone else row.cells[-1]
        if row.comment or is_unit(last) or not (alone or len(row.cells) == len(start.cells)):
            continue
        if re.search(r"\d[.,]|[.,]\d", last) and len(last.split()) == 1 and len(last) < 12:
            raise InputError(
                f"line {row.line}: {shown(last)} is not a number; if it is a title, put # before it"
            )
        if alone or not last or re.search(r"\d", last):
            warnings.warn(f"line {row.line}, {shown(row.text)}, is taken for a title", stacklevel=5)


def _titles(above: list[Row], start: Row, separator: str) -> list[str]:
    if not above:
        return []
    cells = above[-1].cells
    if len(above) > 1 and any(map(is_unit, cells)) and not any(map(role, cells)):
        units = cells + [""] * len(above[-2].cells)  # a row of units under the header
        return [f"{a} {b}".strip() for a, b in zip(above[-2].cells, units, strict=False)]
    if separator != " ":
        return cells
    if len(start.cells) == 1:
        return [above[-1].text.strip('"')]
    joined = re.sub(
        r"(?i)\s+(?=[(\[]|(?:db[mw]?|in|loss|id)\b)|(?:(?<=path)|(?<=\btx))\s+", "_", above[-1].text
    )
    for titles in (cells, re.split(r"\s{2,}", above[-1].text), joined.split()):
        if len(titles) == len(start.cells):
            return titles
    return []


def _unit_note(rows: list[Row]) -> str:
    """What a title or a comment such as "path loss in dB" says."""
    for row in rows:
        found = re.search(r"(gain|loss)(?:s|es)? ?(?:in |are in )?db\b", words(row.text))
        if found and not any(map(stated_unit, row.cells[1:] if _is_table(row) else [])):
            return f"{found[1]} dB"
    return ""


def _is_table(row: Row) -> bool:
    return any(mark in row.text for mark in ",;\t|")


def _columns(body: list[Row], titles: list[str], note: str) -> list[Column]:
    widths = [max(n for n, cell in enumerate(row.cells, 1) if cell) for row in body]
    usual = max(len(titles), Counter(widths).most_common(1)[0][0]) if body else 0
    check_size(len(body), usual)
    for row, width in zip(body, widths, strict=True):
        if width > usual:
            raise InputError(
                f"line {row.line}: {shown(row.text)} has {width} cells, and the table has {usual}"
            )
    places = [f"line {row.line}" for row in body]
    columns = []
    for index in range(usual):
        title = titles[index] if index < len(titles) else ""
        cells = [row.cells[index] if index < len(row.cells) else "" for row in body]
        if note and role(title) in (None, "gain", "loss") and not stated_unit(title):
            numbers = index == usual - 1 and any(map(is_number, cells))
            title = f"{title} ({note})".strip() if numbers or names_gains(title) else title
        if any(cells) or role(title):
            columns.append(Column(index + 1, title, cells, places))
    return columns


def _lies_sideways(rows: list[Row], data: list[Row]) -> bool:
    """One line of numbers, or lines that each begin with their title."""
    cells = [cell for cell in data[-1].cells if cell]
    labelled = [row for row in data if names_gains(row.cells[0]) and len(row.cells) > 2]
    if len(labelled) == 1 and len(data) <= 3 and all(role(row.cells[0]) for row in data):
        return all(is_number(cell) for cell in labelled[0].cells[1:] if cell)
    headed = any(sum(bool(role(cell)) for cell in row.cells) > 1 for row in rows)
    return len(data) == 1 and len(cells) > 1 and not headed and all(map(stands_for_number, cells))


def _sideways(rows: list[Row], data: list[Row]) -> list[Column]:
    if role(data[-1].cells[0]):
        lines = [(row, row.cells[0], row.cells[1:]) for row in rows if role(row.cells[0])]
    else:
        above = [row for row in rows if row.line < data[0].line]
        named = bool(above) and len(above[-1].cells) == len(data[0].cells) and _is_table(above[-1])
        title = above[-1].text if above and not named else _unit_note(above)
        lines = [(data[0], title, data[0].cells)]
        if named and not any(map(role, above[-1].cells)):
            lines.append((above[-1], "name", above[-1].cells))
        elif named:  # the header of a table with one user
            return _columns(data, above[-1].cells, "")
    columns = []
    for number, (row, title, cells) in enumerate(lines, 1):
        while cells and not cells[-1]:
            cells = cells[:-1]
        check_size(len(cells), len(lines))
        places = [f"line {row.line}, value {n + 1}" for n in range(len(cells))]
        columns += [Column(number, title, cells, places)] if cells else []
    return columns

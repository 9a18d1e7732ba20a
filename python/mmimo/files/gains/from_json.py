"""JSON, and the variables of a ``.mat`` file: lists, records, or a name for each gain."""

from typing import Any

from mmimo.core.checks import InputError
from mmimo.files.gains.cells import is_number
from mmimo.files.gains.columns import Column, check_size, names_gains, numbered, role, words

Titled = list[tuple[str, list[str]]]
_MAX_DEPTH = 4


def columns_of_json(value: Any) -> list[Column]:
    """``value`` is parsed JSON whose numbers are still text."""
    return numbered(_titled(value, "", 0))


def _titled(value: Any, title: str, depth: int) -> Titled:
    if depth > _MAX_DEPTH:
        return []
    if isinstance(value, list):
        check_size(len(value), 1)
        return _of_list(value, title)
    if not isinstance(value, dict):
        return [(title, [_cell(value)])]
    check_size(len(value), 1)
    entries = list(value.values())
    if entries and not any(map(names_gains, value)):
        records = all(isinstance(entry, dict) and _is_record(entry) for entry in entries)
        if records or all(isinstance(entry, str) and is_number(entry) for entry in entries):
            return [("name", list(value)), *_of_list(entries, title)]
    return _of_fields(value, title, depth)


def _is_record(fields: dict[str, Any]) -> bool:
    return any(names_gains(key) and isinstance(value, str) for key, value in fields.items())


def _of_fields(fields: dict[str, Any], title: str, depth: int) -> Titled:
    unit = next((_cell(v) for key, v in fields.items() if words(key) in ("unit", "units")), "")
    found: Titled = []
    for key, value in fields.items():
        if isinstance(value, (list, dict)):
            found += _titled(value, key if role(key) or not role(title) else title, depth + 1)
            check_size(0, len(found))
    if any(names_gains(key) for key, _ in found):  # lists beside the gains may be anything
        length = next(len(cells) for key, cells in found if names_gains(key))
        found = [(key, cells) for key, cells in found if role(key) or len(cells) == length]
    length = max((len(cells) for _, cells in found), default=1)
    for key, value in fields.items():
        if isinstance(value, str) and (role(key) == "power" or (length == 1 and role(key))):
            found.append((key, [value] * length))
            check_size(0, len(found))
    return [
        (f"{key} {unit}" if unit and role(key) in (None, "gain", "loss") else key, cells)
        for key, cells in found
    ]


def _of_list(entries: list[Any], title: str) -> Titled:
    if entries and all(isinstance(entry, dict) for entry in entries):
        keys = {words(key): key for entry in entries for key in entry}
        check_size(len(entries), len(keys))
        records = [{words(key): value for key, value in entry.items()} for entry in entries]
        return [(key, [_cell(row.get(plain)) for row in records]) for plain, key in keys.items()]
    if not entries or not all(isinstance(entry, list) for entry in entries):
        return [(title, [_cell(entry) for entry in entries])] if entries else []
    if len(entries) == 1 and all(is_number(_cell(cell)) for cell in entries[0]):
        return [(title, [_cell(cell) for cell in entries[0]])]
    if len(set(map(len, entries))) > 1:
        raise InputError(f"the rows of {title or 'its list'} differ in length")
    if title and not role(title) and len(entries[0]) > 3:
        return []  # some other matrix, such as the pilots
    check_size(len(entries), len(entries[0]))
    columns = [[_cell(cell) for cell in column] for column in zip(*entries, strict=True)]
    if any(map(names_gains, (cells[0] for cells in columns))):
        return [(cells[0], cells[1:]) for cells in columns]
    return [(title if is_number(cells[0]) else "", cells) for cells in columns]


def _cell(value: Any) -> str:
    if value is None or isinstance(value, str):
        return (value or "").strip()
    return str(value).lower() if isinstance(value, bool) else f"a {type(value).__name__}"

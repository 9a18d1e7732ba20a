"""Decides which columns hold the gains, the powers and the names, and in which unit."""

import re
import unicodedata
import warnings

import numpy as np

from mmimo.core import plan_checks
from mmimo.core.checks import InputError, shown
from mmimo.core.limits import MAX_LEVEL, MIN_LEVEL
from mmimo.files.gains.cells import counts_up, is_number, read_numbers, stands_for_number
from mmimo.files.gains.columns import Column, names_gains, role, stated_unit, words
from mmimo.files.tables import unguarded

UNITS = ("linear", "db", "loss-db")
_UNIT_ADVICE = "say --gain-unit linear, db or loss-db"
_PLAIN_TITLES = {"", "value", "values", "data", "arr 0", "db", "linear", "x", "ans"}


def chosen(columns: list[Column], wanted: str | int, option: str) -> Column:
    """The column with this title, or with this number, counted from 1."""
    for matches in (
        [column for column in columns if column.title == str(wanted)],
        [column for column in columns if str(column.number) == str(wanted)],
        [column for column in columns if words(column.title) == words(str(wanted)) != ""],
    ):
        if len(matches) == 1:
            return matches[0]
    raise InputError(f"{option} is {shown(wanted)}; it must pick one of {_listed(columns)}")


def find_gains(columns: list[Column]) -> Column:
    candidates = [column for column in columns if names_gains(column.title)]
    if not candidates:
        numeric = [column for column in columns if _is_numeric(column)]
        candidates = [column for column in numeric if role(column.title) is None]
        if len(candidates) > 1 and counts_up(candidates[0].cells):
            candidates = candidates[1:]
        if not candidates:
            found = f"; choose among {_listed(numeric)} with --gain-column" if numeric else ""
            raise InputError(f"it has no column of gains{found}")
        if len(candidates) == 1 < len(columns) and words(candidates[0].title) not in _PLAIN_TITLES:
            warnings.warn(f"no column is named for gain, so {candidates[0]} is used", stacklevel=4)
    if len(candidates) > 1:
        raise InputError(f"the gains may be in {_listed(candidates)}; choose with --gain-column")
    return candidates[0]


def find_powers(columns: list[Column]) -> Column | None:
    candidates = [c for c in columns if role(c.title) == "power" and any(c.cells)]
    candidates = [c for c in candidates if "limit" in words(c.title)] or candidates
    if len(candidates) > 1:
        raise InputError(f"the powers may be in {_listed(candidates)}; choose with --power-column")
    return candidates[0] if candidates else None


def read_names(columns: list[Column], n_users: int) -> tuple[str, ...] | None:
    """None also where the users are only numbered from 0, as gr-mmimo numbers them anyway."""
    fitting = [column for column in columns if len(column.cells) == n_users]
    ranked = [c for wanted in ("name", "user", "index") for c in fitting if role(c.title) == wanted]
    ranked += [c for c in fitting if c.number == 1 and (not _is_numeric(c) or counts_up(c.cells))]
    column = next((column for column in ranked if any(column.cells)), None)
    if column is None:
        return None
    cells = [unicodedata.normalize("NFC", re.sub(r"[\t\r\n]+", " ", c[:999])) for c in column.cells]
    if counts_up(cells):
        cells = [cell.removesuffix(".0") for cell in cells]
    if cells == [str(user) for user in range(n_users)]:
        return None
    return tuple(
        plan_checks.label(f"the name in {place}", unguarded(cell))
        for cell, place in zip(cells, column.places, strict=True)
    )


def read_gains(
    column: Column, unit: str | None, decimal: str | None, usual: str | None
) -> np.ndarray:
    numbers, marked = read_numbers(column, decimal, usual)
    values = np.array(numbers)
    unit = unit or _gain_unit(column, values, "db" if marked else stated_unit(column.title))
    return _linear(column, -values if unit == "loss-db" else values, unit != "linear", "gain")


def read_powers(column: Column, decimal: str | None, usual: str | None) -> np.ndarray:
    numbers, marked = read_numbers(column, decimal, usual)
    return _linear(column, np.array(numbers), marked or stated_unit(column.title) == "db", "power")


def _gain_unit(column: Column, values: np.ndarray, stated: str | None) -> str:
    loss = role(column.title) == "loss"
    if stated == "db":
        if loss and (values < 0).all():
            advice = "if they are gains in dB, say --gain-unit db"
            warnings.warn(f"every loss in {column} is negative; {advice}", stacklevel=5)
        return "loss-db" if loss else "db"
    doubtful = (values < 0) | (loss & (values > 1))
    if doubtful.any():
        row = int(np.argmax(doubtful))
        problem = "is negative" if values[row] < 0 else "is a loss"
        raise InputError(
            f"{column.places[row]}, {column}: {column.cells[row]} {problem}, and not marked as "
            f"dB; {_UNIT_ADVICE}"
        )
    return "linear"


def _linear(column: Column, values: np.ndarray, in_db: bool, what: str) -> np.ndarray:
    levels = 10 ** (np.clip(values, -999, 999) / 10) if in_db else values
    usable = (levels >= MIN_LEVEL) & (levels <= MAX_LEVEL)
    if not usable.all():
        row = int(np.argmin(usable))
        allowed = "within 300 dB of 0" if in_db else f"positive, {MIN_LEVEL:g} to {MAX_LEVEL:g}"
        advice = "" if in_db else '; a column in dB needs "dB" in its title'
        raise InputError(
            f"{column.places[row]}, {column}: the {what} is {column.cells[row]}; "
            f"it must be {allowed}{advice}"
        )
    return levels


def _is_numeric(column: Column) -> bool:
    """A column of names such as "1a" has no real number in it."""
    alike = sum(map(stands_for_number, column.cells))
    return 2 * alike >= len(column.cells) and any(map(is_number, column.cells))


def _listed(columns: list[Column]) -> str:
    names = [f"{c.number} ({shown(c.title)})" if c.title else str(c.number) for c in columns[:8]]
    return f"column{'s' * (len(columns) > 1)} {', '.join(names)}{', ...' * (len(columns) > 8)}"

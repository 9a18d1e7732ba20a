"""``load_gains``: the users' gains from a file, however it was saved."""

import os
import re
import warnings
from typing import NamedTuple

import numpy as np

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.files.gains import meaning
from mmimo.files.gains.columns import Column, words
from mmimo.files.gains.from_arrays import columns_of_mat, columns_of_npy, columns_of_npz
from mmimo.files.gains.from_json import columns_of_json
from mmimo.files.gains.from_text import columns_of_text
from mmimo.files.npy import NPY_MAGIC, ZIP_MAGIC
from mmimo.files.strict_json import parse_json
from mmimo.files.text import decode, path_name, read_bytes, warn_of_guessed_names

MAX_GAIN_FILE_BYTES = 2 << 20
DECIMALS = ("point", "comma")
READING_OPTIONS = ("gain_column", "gain_unit", "power_column", "decimal", "encoding")
_SUMMARIES = ("total", "totals", "sum", "mean", "average", "grand total")


class GainTable(NamedTuple):
    """Linear ``gains``, (K,). ``powers``, (K,), and ``names`` are None if the file has none."""

    gains: np.ndarray
    powers: np.ndarray | None
    names: tuple[str, ...] | None


def load_gains(
    path: str | os.PathLike[str],
    *,
    gain_column: str | int | None = None,
    gain_unit: str | None = None,
    power_column: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> GainTable:
    """Reads a plain list, CSV, TSV, JSON, ``.npy``, ``.npz`` or ``.mat``, whatever its name.

    The options are needed only where the file is ambiguous, and the error then names the one.

    Args:
        gain_column: a title, a key or a variable's name, or a number counted from 1.
        gain_unit: ``linear``, ``db`` or ``loss-db``; it overrides the title.
        power_column: like ``gain_column``, or ``none`` to ignore the file's powers.
        decimal: ``point`` or ``comma``.
        encoding: the code page of a text file that is not Unicode; Windows-1252 by default.
    """
    name = path_name(path)
    if gain_unit is not None:
        checks.choice("gain_unit", gain_unit, meaning.UNITS)
    if decimal is not None:
        checks.choice("decimal", decimal, DECIMALS)
    if encoding is not None:
        checks.instance("encoding", encoding, str)
    try:
        content = read_bytes(name, MAX_GAIN_FILE_BYTES)
        columns, usual, guessed = _columns(content, name.lower(), decimal, encoding)
        columns = _without_summary(columns)
        gains, powers = _pick(columns, gain_column, power_column)
        others = [column for column in columns if column is not gains and column is not powers]
        table = GainTable(
            meaning.read_gains(gains, gain_unit, decimal, usual),
            None if powers is None else meaning.read_powers(powers, decimal, usual),
            meaning.read_names(others, len(gains.cells)),
        )
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if guessed:
        warn_of_guessed_names(name, table.names)
    return table


def _columns(
    content: bytes, name: str, decimal: str | None, encoding: str | None
) -> tuple[list[Column], str | None, bool]:
    """The columns, the decimal mark usual in such a file, and whether the encoding is a guess."""
    if content.startswith(NPY_MAGIC):
        return columns_of_npy(content), None, False
    if content.startswith(ZIP_MAGIC):
        return columns_of_npz(content), None, False
    if b"\0" in content and (name.endswith(".mat") or content.startswith(b"MATLAB")):
        return columns_of_mat(content), None, False
    text, guessed = decode(content, encoding)
    text = re.sub(r"(?m)^```\w*", "", text)  # the fence around text copied from a web page
    if text.lstrip().startswith(("[", "{")) or name.endswith(".json"):
        try:
            return columns_of_json(parse_json(text, str)), None, guessed
        except InputError as error:
            if name.endswith(".json") or re.match(r'\s*(?:\[\s*)?[{"]', text):
                advice = "; it is not Unicode, so --encoding may help" if guessed else ""
                raise InputError(f"{error}{advice}") from None
        if listed := re.fullmatch(r"\s*\[([^\[\]]*)\];?\s*", text):  # as NumPy or MATLAB print it
            text = re.sub(r"[\s,;]+", "\n", listed[1])
    return *columns_of_text(text, decimal), guessed


def _without_summary(columns: list[Column]) -> list[Column]:
    """A spreadsheet's last row may be its total."""
    if not columns or len(columns[0].cells) < 2 or words(columns[0].cells[-1]) not in _SUMMARIES:
        return columns
    place, label = columns[0].places[-1], columns[0].cells[-1]
    warnings.warn(f"{place} is called {label!r}, so it does not count as a user", stacklevel=3)
    return [
        column._replace(cells=column.cells[:-1], places=column.places[:-1]) for column in columns
    ]


def _pick(
    columns: list[Column], gain_column: str | int | None, power_column: str | int | None
) -> tuple[Column, Column | None]:
    powers = None
    if power_column not in (None, "none"):
        powers = meaning.chosen(columns, str(power_column), "--power-column")
    rest = [column for column in columns if column is not powers]
    if gain_column is None:
        gains = meaning.find_gains(rest)
    else:
        gains = meaning.chosen(rest, gain_column, "--gain-column")
    if power_column is None:
        powers = meaning.find_powers([column for column in rest if column is not gains])
    if not gains.cells:
        raise InputError(f"{gains} is empty")
    if powers is not None and len(powers.cells) != len(gains.cells):
        raise InputError(f"it has {len(gains.cells)} gains, but {len(powers.cells)} powers")
    return gains, powers

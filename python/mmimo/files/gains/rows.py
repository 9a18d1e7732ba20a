"""Cuts text into rows of cells, whichever separator it uses."""

import csv
import re
import shlex
from typing import NamedTuple

from mmimo.core.checks import InputError, shown
from mmimo.core.limits import MAX_USERS
from mmimo.files.gains.cells import counts_up, is_number

MAX_LINES = MAX_USERS + 1000
MAX_CELLS = 1 << 17
_QUOTED = re.compile(r'"[^"]*"')
_COMMENT = re.compile(r"\s*(?:#+|%+|//)(?!N/A|[A-Z/0]+[!?])\s*")
_RULE = re.compile(r"[-=_+|:\s]{3,}")


class Row(NamedTuple):
    line: int
    cells: list[str]
    text: str
    comment: bool


def split_rows(text: str, decimal: str | None) -> tuple[list[Row], str]:
    """The rows that are not empty, and their separator: a space stands for any white space."""
    lines = re.split(r"\r\r\n|\r\n|[\r\n\x85\u2028]", text)
    filled = [n for n, line in enumerate(lines) if line.strip(' \t,;"\xa0')]
    if len(filled) > MAX_LINES:
        raise InputError(f"it has {len(filled)} lines; the limit is {MAX_USERS} users")
    if sum(map(text.count, ",;|")) + len(text.split()) > MAX_CELLS:
        raise InputError(f"it has more than {MAX_CELLS} cells; the limit is {MAX_USERS} users")
    hint = re.match(r'"?sep=([,;|\t])', lines[filled[0]], re.IGNORECASE) if filled else None
    filled = [n for n in filled[bool(hint) :] if not _RULE.fullmatch(lines[n])]
    separator = hint[1] if hint else _separator([(n + 1, lines[n]) for n in filled], decimal)
    rows, end = [], 0
    for n in filled:
        if n < end:
            continue
        line, end = lines[n], n + 1
        comment = _COMMENT.match(line)
        if comment and separator != " " and re.match(r"#[^\s#]", line) and separator in line:
            comment = None  # a name such as "#1"
        if comment:
            line = line[comment.end() :]
        elif _opens_quote(line, separator):  # a cell with line breaks in it
            end = next((m for m in range(end, len(lines)) if '"' in lines[m]), -1) + 1
            if end == 0:
                raise InputError(f"line {n + 1}: a quotation mark is never closed")
            line = " ".join(lines[n:end])
        cells = _cells(line, separator, n + 1)
        if any(cells):
            rows.append(Row(n + 1, cells, line.strip(), bool(comment)))
    return rows, separator


def _opens_quote(line: str, separator: str) -> bool:
    before = line.rpartition('"')[0].rstrip(" ")
    at_start = '"' not in before.rpartition(separator)[2]
    opening = at_start and line.count('"') % 2 == 1
    return opening and (not before or before.endswith(separator))


def _cells(line: str, separator: str, number: int) -> list[str]:
    if separator == " ":
        line = re.sub(r"\s(?:#|%|//)\s.*", "", line)
        line = re.sub(r"(?i)(?<=\d) (?=db[mw]?\b)", "", line)
        if '"' not in line or line.count('"') % 2 or len(line) > 10_000:
            return line.split()
        lexer = shlex.shlex(line, posix=True)
        lexer.whitespace_split, lexer.quotes, lexer.commenters, lexer.escape = True, '"', "", ""
        return list(lexer)
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error as error:
        raise InputError(f"line {number}: {error}") from None
    return [cell.strip() for cell in cells]


def _separator(lines: list[tuple[int, str]], decimal: str | None) -> str:
    """Judges by the lines that hold numbers, since a title may contain anything."""
    lines = [(n, line) for n, line in lines if not re.match(r"\s*(?:#+\s|%|//)", line)]
    lines = [(n, re.sub(r"\s#\s[^,;\t]*$", "", line)) for n, line in lines]
    bare = [(n, _QUOTED.sub(_stand_in, line).strip(" ")) for n, line in lines]
    data = [(n, line) for n, line in bare if _has_number(line)]
    for mark in "\t;|,":
        if 2 * sum(mark in line for _, line in data) > len(data) - (mark != "\t"):
            if mark == "\t" and all(re.search(r"[,;]\s*\t|\t\s*[,;]", x) for _, x in data):
                continue  # tabs that only pad
            if mark != "," or not _commas_are_decimal(bare, data, decimal):
                return mark
    return " "


def _stand_in(quoted: re.Match[str]) -> str:
    return "0.0" if is_number(quoted[0][1:-1]) else "text"


def _has_number(line: str) -> bool:
    return any(map(is_number, re.split(r"[\s,;|]+", line, maxsplit=300)))


def _commas_are_decimal(
    lines: list[tuple[int, str]], data: list[tuple[int, str]], decimal: str | None
) -> bool:
    """Tells "0,5" as one number from "0,5" as two."""
    fitting = [(n, x) for n, x in data if all(is_number(w) for w in x.split() if "," in w)]
    fitting = [(n, line) for n, line in fitting if "," in line]
    if not fitting or any("," in line for n, line in set(data) - set(fitting) if n > fitting[0][0]):
        return False
    if decimal:
        return decimal == "comma"
    first_line, example = fitting[0]
    above = [line for n, line in lines if n < first_line and not _has_number(line)]
    if any(line.endswith(",") for _, line in fitting) or (above and re.search(r",\S", above[-1])):
        return False
    if above and above[-1].count(",") == example.count(",") and len(above[-1].split()) <= 4:
        return False
    wholes = [line.partition(",")[0].split(" ")[-1] for _, line in fitting]
    if above and len(above[-1].split()) == 1:
        return True
    if not counts_up(wholes) and any(re.search(r"(?:^|\s)(?:0|-\d+),|,0\d", x) for _, x in fitting):
        return True
    raise InputError(
        f"line {first_line}: the comma in {shown(example)} may mark decimals or part two columns; "
        "say --decimal comma or --decimal point"
    )

"""A column of a gain file, and what its title says about it."""

import re
import unicodedata
from typing import NamedTuple

from mmimo.core.checks import InputError, shown
from mmimo.core.limits import MAX_USERS

MAX_COLUMNS = 256
_DB = {"db", "dbs", "dbm", "dbw", "dbfs", "decibel", "decibels"}
_ROLES = (
    ("loss", r"loss(es)?( |$|db|lin)|attenuation|\bpl(db)?\b"),
    (
        "gain",
        r"(?<!\ba)(?<!bar)gain|\bbetas?\b|\bβ|large ?scale|^(g|gk|g k|lsf) ?(db|lin|linear)?$",
    ),
    ("other", r"noise|\brx|receiv"),
    ("power", r"power|pwr|energy|^(p|pk|p k|p ?tx|p ?max) ?(db|dbm|dbw|mw|w|lin|linear)?$"),
    ("name", r"^((user|ue|ms|device|terminal|station) ?)?(name|label)s?$"),
    ("user", r"^(user|ue|ms|device|terminal|station|node)s? ?(id|ids|index|no|number)?$"),
    ("index", r"^(id|ids|k|index|idx|no|nr|number|slot)$"),
)


class Column(NamedTuple):
    """``places`` says where each cell is, as in "line 7". ``number`` counts from 1."""

    number: int
    title: str
    cells: list[str]
    places: list[str]

    def __str__(self) -> str:
        return f"column {shown(self.title) if self.title else self.number}"


def words(title: str) -> str:
    """Lower-case words with single spaces: "PathLoss_[dB]" gives "pathloss db"."""
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", title[:200]).casefold()))


def role(title: str) -> str | None:
    """One of loss, gain, power, name, user, index and other; None if the title says nothing."""
    text = words(title)
    return next((name for name, pattern in _ROLES if re.search(pattern, text)), None)


def names_gains(title: str) -> bool:
    return role(title) in ("gain", "loss")


def stated_unit(title: str) -> str | None:
    """Either "db", "linear" or None. A value, as in "gains at 10 dB", states no unit."""
    text = words(re.sub(r"(?<![\w.])[\d.,]+ ?db", "", title[:200], flags=re.IGNORECASE))
    if _DB & set(text.split()) or re.search(r"(gains?|loss(es)?|power|\b[gp]|\bpl)(in)?db", text):
        return "db"
    return "linear" if re.search(r"\blin\b|linear", text) else None


def is_unit(cell: str) -> bool:
    return cell in ("-", "[-]") or words(cell) in {*_DB, "linear", "lin", "w", "mw"}


def numbered(titled: list[tuple[str, list[str]]], place: str = "entry") -> list[Column]:
    """Columns from (title, cells), for formats that have no lines."""
    check_size(max((len(cells) for _, cells in titled), default=0), len(titled))
    return [
        Column(number, title, cells, [f"{place} {row + 1}" for row in range(len(cells))])
        for number, (title, cells) in enumerate(titled, 1)
    ]


def check_size(n_rows: int, n_columns: int) -> None:
    if n_rows > MAX_USERS:
        raise InputError(f"it has {n_rows} users; the limit is {MAX_USERS}")
    if n_columns > MAX_COLUMNS:
        raise InputError(f"it has {n_columns} columns; the limit is {MAX_COLUMNS}")

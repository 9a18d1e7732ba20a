"""``core:datetime``, without the rounding of a float or of Python's microseconds."""

import re
from datetime import datetime, timedelta, timezone
from fractions import Fraction
from typing import Any, NamedTuple

_FORM = re.compile(
    r"(\d{4}-\d\d-\d\d)[Tt ](\d\d:\d\d:\d\d)(?:[.,](\d{1,30}))?([+-]\d\d:\d\d)?[Zz]?"
)
_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
# A radio's time in these years is taken to be Unix time.
_UNIX_SECONDS = range(946_684_800, 32_503_680_000)


class Moment(NamedTuple):
    """Unix time, and the step of its last digit."""

    seconds: Fraction
    resolution: Fraction


def parse_datetime(value: Any) -> Moment | None:
    """None if it is no date since 1970."""
    match = _FORM.fullmatch(value.strip()) if isinstance(value, str) else None
    if match is None:
        return None
    try:
        whole = datetime.fromisoformat(f"{match[1]}T{match[2]}{match[4] or '+00:00'}") - _EPOCH
    except (ValueError, OverflowError):
        return None
    step = Fraction(1, 10 ** len(match[3] or ""))
    seconds = whole // timedelta(seconds=1) + int(match[3] or 0) * step
    return Moment(seconds, step) if seconds >= 0 else None


def format_datetime(seconds: int, fraction: float) -> str | None:
    """To the nanosecond. None if the radio just counts from some start."""
    seconds, nanoseconds = divmod(seconds * 10**9 + round(fraction * 1e9), 10**9)
    if seconds not in _UNIX_SECONDS:
        return None
    return f"{_EPOCH + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S}.{nanoseconds:09d}Z"

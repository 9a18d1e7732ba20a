"""The finished runs of a study, one JSON line each, from which it resumes."""

import contextlib
import fcntl
import json
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mmimo.core.checks import InputError
from mmimo.files.json_fields import check_kind
from mmimo.files.strict_json import parse_json
from mmimo.files.text import read_bytes
from mmimo.studies.sweep.point import Outcome, Point, Task

# Version 2 adds these fields. A journal becomes version 2 with the first run that has them.
PACKET_FIELDS = ("packet_error_rate", "goodput")
VERSION = 2
MAX_JOURNAL_BYTES = 256 << 20
MAX_LINE_BYTES = 1000


def _header(version: int) -> bytes:
    return json.dumps({"format": "gr-mmimo sweep", "version": version}).encode() + b"\n"


class Journal:
    """Lines are only ever added, so an interruption can spoil the last one at most."""

    def __init__(self, path: Path, fresh: bool = False) -> None:
        self._path = path
        self._outcomes: dict[tuple[str, int], Outcome] = {}
        self._version = 1
        self._file = path.open("ab", buffering=0)
        try:
            self._lock()
            self._start(b"" if fresh else read_bytes(path, MAX_JOURNAL_BYTES))
        except BaseException as error:
            self.close()
            if isinstance(error, InputError):
                raise InputError(f"{path} cannot be used: {error}") from None
            raise

    def close(self) -> None:
        self._file.close()

    def __contains__(self, task: Task) -> bool:
        return (task.point.key, task.run) in self._outcomes

    def runs(self, point: Point, count: int) -> list[Outcome]:
        return [self._outcomes[point.key, run] for run in range(count)]

    def add(self, task: Task, outcome: Outcome) -> None:
        fields = {"point": task.point.key, "run": task.run, **outcome._asdict()}
        if outcome.goodput is None:
            fields = {name: value for name, value in fields.items() if name not in PACKET_FIELDS}
        elif self._version < VERSION:
            self._raise_version()
        self._append(json.dumps(fields).encode() + b"\n")
        self._outcomes[task.point.key, task.run] = outcome

    def _raise_version(self) -> None:
        """In place and by one digit, so that the lock holds and an interruption spoils nothing."""
        with self._path.open("r+b") as file:
            if digit := re.search(rb'"version"\s*:\s*(1)', file.read(MAX_LINE_BYTES)):
                file.seek(digit.start(1))
                file.write(b"%d" % VERSION)
        self._version = VERSION

    def _lock(self) -> None:
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError("another sweep is writing to it") from None
        except OSError:
            pass  # some network file systems have no locks

    def _start(self, content: bytes) -> None:
        if _header(1).startswith(content):
            self._file.truncate(0)
            self._append(_header(1))
            return
        lines = _lines(content)
        header = _fields(next(lines))
        check_kind(header, "sweep", VERSION, ())
        self._version = int(header["version"])
        damaged = sum(not self._take(_fields(line)) for line in lines)
        if damaged:
            text = f"{self._path} has {damaged} damaged lines; runs that are missing are done again"
            warnings.warn(text, stacklevel=3)
        if not content.endswith(b"\n"):
            self._file.truncate(content.rfind(b"\n") + 1)

    def _take(self, fields: Any) -> bool:
        if not isinstance(fields, dict) or not isinstance(fields.get("point"), str):
            return False
        fields = dict.fromkeys(PACKET_FIELDS) | fields
        run, *means, rate, lost, goodput = (
            fields.get(name, "") for name in ("run", *Outcome._fields)
        )
        measured = [rate] * (rate is not None) + [lost, goodput] * ((lost, goodput) != (None, None))
        if {type(value) for value in (run, *means, *measured)} != {float}:
            return False
        self._outcomes[fields["point"], run] = Outcome._make([*means, rate, lost, goodput])
        return True

    def _append(self, line: bytes) -> None:
        try:
            while line:
                line = line[self._file.write(line) :]
        except OSError as error:
            raise OSError(error.errno, error.strerror, os.fspath(self._path)) from None


def _lines(content: bytes) -> Iterator[bytes]:
    """The lines that are whole; one empty line if there are none."""
    lines = content.split(b"\n", MAX_JOURNAL_BYTES // 100)[:-1]
    return iter([line for line in lines if line.strip()] or [b""])


def _fields(line: bytes) -> Any:
    with contextlib.suppress(InputError):
        return parse_json(line[:MAX_LINE_BYTES].decode("utf-8-sig", "replace"))
    return None

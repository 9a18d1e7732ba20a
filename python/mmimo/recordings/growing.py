"""A SigMF pair of files that is valid at every moment while it grows."""

import contextlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mmimo.files.atomic import replacing
from mmimo.recordings.limits import Budget
from mmimo.recordings.metadata import TAIL, UNFINISHED, count_values
from mmimo.recordings.storage import DATA, META

COUNT_KEY = UNFINISHED.removesuffix(b"null")
COUNT_WIDTH = 20


class GrowingFiles:
    """Each capture reaches the disk before its samples, by one write at the metadata's end.

    So a gap costs the same however many came before, and a killed writer leaves no sample whose
    time is wrong. ``seal`` needs no more space, and more may be added after it.
    """

    def __init__(self, base: Path, top: dict[str, Any]) -> None:
        self.base = base
        self._files: dict[str, int] = {}
        self._data_bytes = 0
        made: list[Path] = []
        try:
            for ending in (DATA, META):
                self.path(ending).touch(exist_ok=False)
                made.append(self.path(ending))
            self.describe(top)
        except BaseException:
            for path in made:
                path.unlink()
            raise

    def path(self, ending: str) -> Path:
        return Path(f"{self.base}{ending}")

    def describe(self, top: dict[str, Any]) -> None:
        """Sets the global fields. Only before the first capture."""
        lines = [b"  %s: %s," % (_json(name), _json(value)) for name, value in top.items()]
        head = b"\n".join([b'{"global": {', *lines, b"  " + COUNT_KEY])
        text = head + b"null".ljust(COUNT_WIDTH) + b'\n},\n"annotations": [],\n"captures": [\n'
        self._budget = Budget()
        self._budget.spend(len(text + TAIL), count_values(text))
        self._release()
        with replacing(self.path(META)) as file:
            file.write(text + TAIL)
        self._count_at, self._tail_at, self._separator = len(head), len(text), b" "
        self._open()

    def add_capture(self, fields: dict[str, Any]) -> None:
        line = self._separator + _json(fields) + b"\n"
        self._budget.spend(len(line), count_values(line), 1)
        self._append(META, line, self._tail_at, TAIL)
        self._tail_at, self._separator = self._tail_at + len(line), b","

    def add_samples(self, rows: memoryview) -> None:
        self._append(DATA, rows, self._data_bytes, b"")
        self._data_bytes += rows.nbytes

    def seal(self, n_samples: int | None) -> None:
        """Flushes and closes both files. With ``n_samples`` it marks the recording as complete."""
        try:
            if self._files and n_samples is not None:
                with self._naming(DATA):
                    os.fsync(self._files[DATA])
                self._set_count(b"%d" % n_samples)
                with self._naming(META):
                    os.fsync(self._files[META])
        finally:
            self._release()

    def move_to(self, base: Path) -> None:
        for ending in (DATA, META):
            self.path(ending).replace(f"{base}{ending}")
        self.base = base

    def reopen(self) -> None:
        if not self._files:
            self._open()
            self._set_count(b"null")

    def _open(self) -> None:
        for ending in (DATA, META):
            self._files[ending] = os.open(self.path(ending), os.O_WRONLY | os.O_NOFOLLOW)

    def _release(self) -> None:
        while self._files:
            os.close(self._files.popitem()[1])

    def _set_count(self, text: bytes) -> None:
        self._write(META, text.ljust(COUNT_WIDTH), self._count_at)

    def _append(self, ending: str, content: Any, position: int, tail: bytes) -> None:
        """Adds all of ``content`` or, on a full disk, none of it."""
        try:
            self._write(ending, content + tail if tail else content, position)
        except OSError:
            with contextlib.suppress(OSError):
                os.ftruncate(self._files[ending], position + len(tail))
                self._write(ending, tail, position)
            raise

    def _write(self, ending: str, content: Any, position: int) -> None:
        rest = memoryview(content).cast("B")
        with self._naming(ending):
            while rest:
                count = os.pwrite(self._files[ending], rest, position)
                rest, position = rest[count:], position + count

    @contextlib.contextmanager
    def _naming(self, ending: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self.path(ending))) from error


def _json(value: Any) -> bytes:
    return json.dumps(value, allow_nan=False).encode()

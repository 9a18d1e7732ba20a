"""Learns of the failures of C++ blocks, which GNU Radio only logs as their threads die.

The log is one for the whole process. Linux's list of threads tells whose block it was.
"""

import contextlib
import functools
import re
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gnuradio import gr

TASKS = Path("/proc/self/task")
# As thread_body_wrapper.h and scheduler_tpb.cc write it, from 3.10.5 to 3.10.12.
_OBITUARY = re.compile(r"ERROR thread\[.*?<block (.*?) ?\((\d+)\)>\]: (.*)", re.DOTALL)


class DeadThreads:
    """Make it just before a flowgraph starts, and call ``started`` just after."""

    def __init__(self) -> None:
        self._earlier = _obituaries()
        self._others = _threads()
        self._ours: dict[str, str] = {}
        self._knows_all = False
        self._looks: list[set[str]] = []

    def started(self, n_blocks: int) -> None:
        unnamed = self._others.get(str(threading.get_native_id()))
        threads = _threads().items()
        self._ours = {t: name for t, name in threads if t not in self._others and name != unnamed}
        self._knows_all = len(self._ours) >= n_blocks  # or one has ended already

    def failures(self, aliases: Callable[[], set[str]]) -> list[tuple[str, str]]:
        """The name and the exception's text of each of this flowgraph's failed blocks.

        ``aliases`` gives those of the blocks that it runs now.
        """
        living = {task.name for task in TASKS.glob("*")}
        self._looks = [*self._looks[-2:], living]
        if living and self._looks == [living] * 3:
            return []  # the log is copied whole and without a lock, so read it only for a reason
        ours, others = (
            {name for task, name in threads.items() if task not in living}
            for threads in (self._ours, self._others)
        )
        found = []
        for _, text in sorted(_obituaries() - self._earlier):
            if match := _OBITUARY.match(text):
                thread = _thread_name(match[1] + match[2])
                unknown = not self._knows_all or (
                    living.isdisjoint(self._ours)  # after ``unlock`` all threads are new ones
                    and any(alias.startswith(match[1]) for alias in aliases())
                )
                if thread in ours or (unknown and thread not in others):
                    found.append((match[1], match[3].strip()))
        return found


@functools.cache
def _log() -> Any:
    logging, sink = gr.logging(), gr.dictionary_logger_backend()
    if logging.default_level().value > gr.log_levels.err.value:
        logging.set_default_level(gr.log_levels.err)
    logging.add_default_sink(sink)
    return sink


def _obituaries() -> set[tuple[Any, str]]:
    return set(_log().get_map().get("thread_body_wrapper", ()))


def _threads() -> dict[str, str]:
    """Each thread's name, by its number. Empty on other systems."""
    names = {}
    for task in TASKS.glob("*"):
        with contextlib.suppress(OSError):
            names[task.name] = (task / "comm").read_text(errors="replace").rstrip("\n")
    return names


def _thread_name(block: str) -> str:
    """GNU Radio shortens a name to 16 characters before its last digits, and Linux keeps 15."""
    stem = block.rstrip("0123456789")
    digits = block[len(stem) :]
    return (stem[: max(16 - len(digits), 0)] + digits)[:15]

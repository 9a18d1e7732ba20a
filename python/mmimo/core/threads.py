"""The cores that there are, the kernel's workers, and one call on a thread of its own."""

import contextlib
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any, TypeVar

from mmimo.core import checks
from mmimo.core.kernel import native
from mmimo.core.limits import MAX_WORKERS

Result = TypeVar("Result")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def checked_workers(workers: int | None) -> int:
    """A number of threads. None means the cores that the process may use."""
    return usable_cores() if workers is None else checks.integer("workers", workers, 1, MAX_WORKERS)


@contextlib.contextmanager
def using_workers(workers: int | None) -> Iterator[None]:
    """Within this, the kernels that the calling thread runs share their work among ``workers``.

    Outside it they use the calling thread alone. The results are the same.
    """
    before = native.workers()
    native.set_workers(checked_workers(workers))
    try:
        yield
    finally:
        native.set_workers(before)


def in_background(function: Callable[..., Result], *arguments: Any) -> Future[Result]:
    """A new thread each time: a pool's idle threads would not survive a fork."""
    future: Future[Result] = Future()

    def work() -> None:
        try:
            future.set_result(function(*arguments))
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=work, name="mmimo background").start()
    return future

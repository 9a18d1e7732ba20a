"""Makes a block's failure end the run. GNU Radio alone would log it and hang, or exit with 0."""

import atexit
import logging
import os
import sys
import threading
import time
import weakref
from collections.abc import Callable
from typing import Any

from threadpoolctl import threadpool_limits

from gnuradio import gr
from mmimo.blocks.base.dead_threads import DeadThreads
from mmimo.blocks.base.foreign_blocks import guard_python_blocks
from mmimo.blocks.base.lifetime import kept_by
from mmimo.core.checks import InputError

POLL_SECONDS = 0.1
NO_BUFFERS = (
    "GNU Radio could not make its buffers. Each stream takes two shared memory segments, of which "
    "Linux allows 4096 by default; if memory is not short, run: sysctl kernel.shmmni=32768"
)

log = logging.getLogger("mmimo")


class BlockError(RuntimeError):
    """A block failed. ``__cause__`` is what it raised."""


class _Watch:
    """The failures of one flowgraph's blocks."""

    def __init__(self, top_block: gr.top_block) -> None:
        self.top_block = weakref.ref(top_block)
        self.errors: list[BlockError] = []
        self._threads = DeadThreads()
        self._starting = False
        self._members = self._aliases()  # GNU Radio forgets them at the stop
        _watches.add(self)

    def start(self, start: Callable[[], None]) -> None:
        guard_python_blocks(_claim_foreign)
        self._starting = True
        self.errors, self._members, self._threads = [], set(), DeadThreads()
        try:
            start()
            self._members = self._aliases()
            self._threads.started(len(self._members))
        finally:
            self._starting = False

    def owns(self, block: Any) -> bool:
        top_block = self.top_block()
        if top_block is None:
            return False
        if block.alias() in self._members or any(block is b for b in kept_by(top_block)):
            return True
        return block.alias() in self._aliases()  # while it starts, and after ``unlock``

    def failed(self) -> bool:
        if self._starting:
            return False
        if self._members and not self.errors:
            for name, text in self._threads.failures(self._aliases)[:1]:
                self.errors.append(BlockError(f"{name} failed: {text}"))
                self.errors[-1].__cause__ = RuntimeError(text)
                log.error("%s", self.errors[-1])
        return bool(self.errors)

    def _aliases(self) -> set[str]:
        """Of the blocks that run, however deep in hierarchical blocks they lie."""
        top_block = self.top_block()
        edges = "" if top_block is None else top_block.edge_list() + top_block.msg_edge_list()
        ends = (end for edge in edges.splitlines() for end in edge.split("->"))
        return {end.rpartition(":")[0] for end in ends}


_watches: weakref.WeakSet[_Watch] = weakref.WeakSet()
_supervised: weakref.WeakKeyDictionary[gr.top_block, _Watch] = weakref.WeakKeyDictionary()
_supervised_failure = threading.Event()


def block_error(name: str, cause: Exception) -> tuple[BlockError, str]:
    """The error of the block ``name``, and its cause in words."""
    expected = isinstance(cause, (InputError, OSError))
    text = str(cause) if expected else f"{type(cause).__name__}: {cause}"
    error = BlockError(f"{name} failed: {text}")
    error.__cause__ = cause
    return error, text


def claim(block: Any, error: BlockError) -> bool:
    """Ends the flowgraph that ``block`` is in. False if nobody watches that one."""
    owners = [watch for watch in list(_watches) if watch.owns(block)]
    for watch in owners:
        watch.errors.append(error)
        if watch in _supervised.values():
            _supervised_failure.set()
    return bool(owners)


def _claim_foreign(block: Any, cause: Exception) -> bool:
    error = block_error(block.name(), cause)[0]
    if claimed := claim(block, error):
        log.error("%s", error, exc_info=cause)
    return claimed


def run(
    top_block: gr.top_block,
    *,
    timeout: float | None = None,
    poll: Callable[[], bool | None] | None = None,
) -> None:
    """Runs a flowgraph to its end. Ctrl-C stops it and then raises ``KeyboardInterrupt``.

    Args:
        timeout: seconds after which the flowgraph is stopped and ``TimeoutError`` is raised.
        poll: called ten times a second. If it returns True, the flowgraph is stopped.

    Raises:
        BlockError: if any block failed, be it ours, a stock block or your own.
    """
    watch = _Watch(top_block)
    ended = threading.Event()

    def wait() -> None:
        gr.top_block_wait_unlocked(top_block._impl)
        ended.set()

    # BLAS threads would spin against the scheduler's, which has one thread for each block.
    with threadpool_limits(1):
        try:
            watch.start(top_block.start)
        except KeyboardInterrupt:
            top_block.stop()
            wait()
            raise
        except MemoryError as error:
            raise OSError(NO_BUFFERS) from error
        threading.Thread(target=wait, daemon=True).start()
        deadline = None if timeout is None else time.monotonic() + timeout
        try:
            while not ended.wait(POLL_SECONDS):
                if watch.failed() or (poll is not None and poll()):
                    break
                if deadline is not None and time.monotonic() > deadline:
                    raise TimeoutError(f"the flowgraph still ran after {timeout:g} s")
        finally:
            if not ended.is_set():
                top_block.stop()
                ended.wait()
    _watches.discard(watch)
    if watch.failed():
        raise watch.errors[0]


def supervise(top_block: gr.top_block) -> None:
    """For programs that start the flowgraph themselves, as those that GRC writes do.

    Any block's failure then stops ``top_block``, and the process exits with 1. Call it before
    the start. A hierarchical block is left to the flowgraph that it will be in.
    """
    threadpool_limits(1)
    if not isinstance(top_block, gr.top_block) or top_block in _supervised:
        return
    watch = _supervised[top_block] = _Watch(top_block)

    def start(*arguments: Any, **options: Any) -> None:
        top: Any = watch.top_block()
        watch.start(lambda: type(top).start(top, *arguments, **options))

    top_block.start = start
    threading.Thread(target=_stop_on_failure, args=[watch], daemon=True).start()


def _stop_on_failure(watch: _Watch) -> None:
    handled = None
    while watch.top_block() is not None:
        if watch.failed() and watch.errors is not handled:  # each start makes a new list
            handled = watch.errors
            _supervised_failure.set()
            if (top_block := watch.top_block()) is not None:
                top_block.stop()
            del top_block
        time.sleep(POLL_SECONDS)


@atexit.register
def _exit_if_failed() -> None:
    if _supervised_failure.is_set() or any(watch.failed() for watch in _supervised.values()):
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(1)  # an exit handler has no other way to set the status

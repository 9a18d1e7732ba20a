"""Makes a block's failure end the run. GNU Radio alone would log it and hang, or exit with 0."""

import atexit
import os
import sys
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable

from threadpoolctl import threadpool_limits

from gnuradio import gr

POLL_SECONDS = 0.1


class BlockError(RuntimeError):
    """A block failed. ``__cause__`` is what it raised."""


_failures: deque[tuple[str, BlockError]] = deque(maxlen=256)
_supervised: weakref.WeakSet[gr.top_block] = weakref.WeakSet()
_exit_hook_set = False


def record_failure(identifier: str, error: BlockError) -> None:
    _failures.append((identifier, error))
    for top_block in list(_supervised):
        # From another thread: stopping interrupts the block's own.
        threading.Thread(target=top_block.stop, daemon=True).start()


def _failure_in(
    top_block: gr.top_block, earlier: list[tuple[str, BlockError]]
) -> BlockError | None:
    for failure in list(_failures):
        if (
            failure not in earlier
            and failure[0] in top_block.edge_list() + top_block.msg_edge_list()
        ):
            return failure[1]
    return None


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
        BlockError: if a block failed.
    """
    earlier = list(_failures)
    ended = threading.Event()

    def wait() -> None:
        gr.top_block_wait_unlocked(top_block._impl)
        ended.set()

    # BLAS threads would spin against the scheduler's, which has one thread for each block.
    with threadpool_limits(1):
        try:
            top_block.start()
        except KeyboardInterrupt:
            top_block.stop()
            wait()
            raise
        threading.Thread(target=wait, daemon=True).start()
        deadline = None if timeout is None else time.monotonic() + timeout
        try:
            while not ended.wait(POLL_SECONDS):
                if _failure_in(top_block, earlier) or (poll is not None and poll()):
                    break
                if deadline is not None and time.monotonic() > deadline:
                    raise TimeoutError(f"the flowgraph still ran after {timeout:g} s")
        finally:
            if not ended.is_set():
                top_block.stop()
                ended.wait()
    if error := _failure_in(top_block, earlier):
        raise error


def supervise(top_block: gr.top_block) -> None:
    """For programs that start the flowgraph themselves, as those that GRC writes do.

    A block's failure then stops ``top_block``, and the process exits with 1.
    """
    global _exit_hook_set
    threadpool_limits(1)
    _supervised.add(top_block)
    if not _exit_hook_set:
        _exit_hook_set = True
        atexit.register(_exit_if_failed, list(_failures))


def _exit_if_failed(earlier: list[tuple[str, BlockError]]) -> None:
    if any(failure not in earlier for failure in _failures):
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(1)  # an exit handler has no other way to set the status

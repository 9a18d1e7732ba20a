"""Makes a block's failure end the run. GNU Radio alone would log it and hang, or exit with 0."""

import atexit
import os
import sys
import threading
import time
import weakref
from collections.abc import Callable, Sequence
from typing import Any

from threadpoolctl import threadpool_limits

from gnuradio import gr
from mmimo.blocks.base.lifetime import possible_members

POLL_SECONDS = 0.1
NO_BUFFERS = (
    "GNU Radio could not make its buffers. Each stream takes two shared memory segments, of which "
    "Linux allows 4096 by default; if memory is not short, run: sysctl kernel.shmmni=32768"
)


class BlockError(RuntimeError):
    """A block failed. ``__cause__`` is what it raised."""


_supervised: weakref.WeakSet[gr.top_block] = weakref.WeakSet()
_supervised_failure = threading.Event()


def stop_supervised(failed: Any) -> None:
    """Stops the supervised flowgraphs in which the block ``failed`` may be."""
    for top_block in list(_supervised):
        if any(block is failed for block in possible_members(top_block)):
            _supervised_failure.set()
            # From another thread: stopping interrupts the block's own.
            threading.Thread(target=top_block.stop, daemon=True).start()


def _failures(top_block: gr.top_block, earlier: Sequence[BlockError] = ()) -> list[BlockError]:
    errors = (vars(block).get("error") for block in possible_members(top_block))
    return [error for error in errors if error is not None and error not in earlier]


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
    earlier = _failures(top_block)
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
        except MemoryError as error:
            raise OSError(NO_BUFFERS) from error
        threading.Thread(target=wait, daemon=True).start()
        deadline = None if timeout is None else time.monotonic() + timeout
        try:
            while not ended.wait(POLL_SECONDS):
                if _failures(top_block, earlier) or (poll is not None and poll()):
                    break
                if deadline is not None and time.monotonic() > deadline:
                    raise TimeoutError(f"the flowgraph still ran after {timeout:g} s")
        finally:
            if not ended.is_set():
                top_block.stop()
                ended.wait()
    if errors := _failures(top_block, earlier):
        raise errors[0]


def supervise(top_block: gr.top_block) -> None:
    """For programs that start the flowgraph themselves, as those that GRC writes do.

    A block's failure then stops ``top_block``, and the process exits with 1.
    """
    threadpool_limits(1)
    _supervised.add(top_block)


@atexit.register
def _exit_if_failed() -> None:
    if _supervised_failure.is_set():
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(1)  # an exit handler has no other way to set the status

"""Whether an input's stream has ended.

GNU Radio ends a block whose input is too short without calling it again, so the block cannot finish
a last, partial frame. The flag that it goes by, ``buffer_reader::done()``, has no Python binding.
So this reads it from memory, at a place that it finds by setting the flag in a scratch flowgraph.
"""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

from gnuradio import blocks, gr

POINTER_BYTES = ctypes.sizeof(ctypes.c_void_p)
# Both objects are longer than what is searched.
READER_BYTES, BUFFER_BYTES = 4 * POINTER_BYTES, 24 * POINTER_BYTES
# What detail() raises after GNU Radio 3.10.
NO_DETAIL = (AttributeError, TypeError)


def watch_end(gateway: Any, port: int) -> Callable[[], bool] | None:
    """A function that says whether the writer of an input has ended. Call this in ``begin``.

    None with a GNU Radio that is not as expected.
    """
    if (offsets := find_end_flag()) is None:
        return None
    try:
        reader = _address(gateway.detail().input(port))
    except NO_DETAIL:
        return None
    flag = ctypes.c_bool.from_address(_pointer_at(reader + offsets[0]) + offsets[1])
    return lambda: flag.value


@cache
def find_end_flag() -> tuple[int, int] | None:
    """The offsets of the buffer's pointer in a reader, and of the flag in a buffer.

    Call it once outside the scheduler's threads, as it runs a flowgraph.
    """
    top, source, sink = gr.top_block(), blocks.vector_source_b([0]), blocks.null_sink(1)
    top.connect(source, sink)
    top.start()
    gr.top_block_wait_unlocked(top._impl)
    try:
        writer = source.detail()
        reader, buffer = _address(sink.detail().input(0)), _address(writer.output(0))
        ended = ctypes.string_at(buffer, BUFFER_BYTES)
        writer.set_done(False)
    except NO_DETAIL:
        return None
    running = ctypes.string_at(buffer, BUFFER_BYTES)
    flags = [offset for offset in range(BUFFER_BYTES) if ended[offset] != running[offset]]
    links = [
        at for at in range(0, READER_BYTES, POINTER_BYTES) if _pointer_at(reader + at) == buffer
    ]
    return (links[0], flags[0]) if links and len(flags) == 1 else None


def _address(wrapper: Any) -> int:
    """Of the C++ object. pybind11 keeps it right behind the Python object's head."""
    return _pointer_at(id(wrapper) + object.__basicsize__)


def _pointer_at(address: int) -> int:
    return ctypes.c_void_p.from_address(address).value or 0

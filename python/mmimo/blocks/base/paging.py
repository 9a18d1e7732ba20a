"""Gives GNU Radio's buffers their memory before the samples come.

The system otherwise does so page by page as a source first writes them. That takes about 2 s for a
gigabyte, which is more than a fast radio leaves.
"""

import contextlib
import ctypes
import re
from collections.abc import Iterator
from pathlib import Path

# Of Linux 5.14 and later. It changes no byte, and fails cleanly where nothing is mapped any more.
MADV_POPULATE_WRITE = 23
# Other threads cannot map memory during a call.
PIECE_BYTES = 2 << 20
# Python cannot ask a block where its buffers are. Each of GNU Radio's ways to make one shows here.
BUFFER_MAPPING = re.compile(rb"^(\w+)-(\w+) rw-s .*/(?:gnuradio-|SYSV0{8})", re.MULTILINE)


def buffer_pieces() -> Iterator[tuple[int, int]]:
    """The address and size of each piece of the process's buffers. None are found without /proc."""
    with contextlib.suppress(OSError):
        for begin, end in BUFFER_MAPPING.findall(Path("/proc/self/maps").read_bytes()):
            for address in range(int(begin, 16), int(end, 16), PIECE_BYTES):
                yield address, min(PIECE_BYTES, int(end, 16) - address)


def page_in_buffers() -> None:
    """Where the system cannot, the pages come when they are first written."""
    for address, size in buffer_pieces():
        ctypes.CDLL(None).madvise(
            ctypes.c_void_p(address), ctypes.c_size_t(size), MADV_POPULATE_WRITE
        )

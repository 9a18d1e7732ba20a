"""Damaged files, and machines short of memory or disk."""

import io
import random
import resource
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

SPLINTERS = (
    *b'[ ] { } " , ; : # . - e 0 \\ | = sep=; null true NaN 1e999 dB gain power user unit'.split(),
    *(b"\n", b"\r", b"\t", b" ", b"\0", b"\xff\xff\xff\x7f", b"\xef\xbb\xbf", b"\\ud800", b"[]"),
    *(b"9" * 30, b'""', b"{}", "\u0663\u00b2".encode()),
)


def mutations(content, count, seed=0):
    rng = random.Random(seed)
    for _ in range(count):
        changed = bytearray(content)
        for _ in range(rng.choice([1, 1, 2, 4])):
            start, source = (rng.randrange(len(changed) + 1) for _ in range(2))
            copied = changed[source : source + rng.randrange(40)]
            piece = rng.choice([b"", rng.randbytes(1), rng.choice(SPLINTERS), copied])
            changed[start : start + rng.choice([0, 1, len(piece), len(piece), 12])] = piece
        yield bytes(changed[: rng.randrange(len(content))] if rng.random() < 0.05 else changed)


def saved(save, *arguments, **arrays):
    """The bytes that a function such as ``np.save`` writes."""
    buffer = io.BytesIO()
    save(buffer, *arguments, **arrays)
    return buffer.getvalue()


def npy_header(shape, descr="<c8"):
    fields = {"descr": descr, "fortran_order": False, "shape": shape}
    return saved(np.lib.format.write_array_header_1_0, fields)


@contextmanager
def _limited(kind, limit):
    before = resource.getrlimit(kind)
    resource.setrlimit(kind, (limit, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(kind, before)


def memory_cap(spare_bytes):
    usage = Path("/proc/self/statm")
    if not usage.exists():
        pytest.skip("capping memory needs /proc")
    used = int(usage.read_text().split()[0]) * resource.getpagesize()
    return _limited(resource.RLIMIT_AS, used + spare_bytes)


def full_disk(room_bytes):
    """Writing past ``room_bytes`` of any file fails, as it does on a full disk."""
    return _limited(resource.RLIMIT_FSIZE, room_bytes)

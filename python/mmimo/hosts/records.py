"""What a host sends for each frame. docs/multi-host.md has the layout."""

import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

MAGIC = b"mmimo\x00\xa5\x5a"
VERSION = 1
# magic, CRC-32 of all behind it, version, subcarriers, users, symbols, unused, frame index, plan id
HEADER = struct.Struct("<8sIIIII4xQ16s")
CHECKED_FROM = 12
# GNU Radio's buffers are whole pages, so odd item sizes would make them huge.
SIZE_STEP = 512


class Record(NamedTuple):
    """``noise`` is (S,), ``gram`` is (S, K, K) and ``matched`` is (S, K, T)."""

    frame: int
    plan_id: str
    noise: np.ndarray
    gram: np.ndarray
    matched: np.ndarray


class RecordFormat:
    def __init__(self, n_carriers: int, n_users: int, n_symbols: int) -> None:
        self.shape = n_carriers, n_users, n_symbols
        self._body = np.dtype(
            [
                ("noise", "<f8", (n_carriers,)),
                ("gram", "<c8", (n_carriers, n_users, n_users)),
                ("matched", "<c8", self.shape),
            ]
        )
        self.size = -(-(HEADER.size + self._body.itemsize) // SIZE_STEP) * SIZE_STEP

    def pack(self, record: Record, out: np.ndarray) -> None:
        """``out`` is ``size`` bytes."""
        end = HEADER.size + self._body.itemsize
        HEADER.pack_into(
            out.data, 0, MAGIC, 0, VERSION, *self.shape, record.frame, record.plan_id.encode()
        )
        out[HEADER.size : end].view(self._body)[0] = record[2:]
        out[end:] = 0
        struct.pack_into("<I", out.data, len(MAGIC), zlib.crc32(out[CHECKED_FROM:].data))

    def unpack(self, data: bytes) -> Record:
        *_, frame, plan_id = HEADER.unpack_from(data)
        body = np.frombuffer(data, self._body, 1, HEADER.size)
        return Record(
            frame, plan_id.decode("latin-1"), body["noise"][0], body["gram"][0], body["matched"][0]
        )


class RecordParser:
    """Finds whole, undamaged records in a stream of bytes. It never keeps more than one."""

    def __init__(self, format_: RecordFormat) -> None:
        self._format = format_
        self._rest = b""
        self._in_step = True

    def feed(self, data: bytes) -> Iterator[Record | str]:
        """Yields records, and the reason wherever bytes are skipped. Exhaust it."""
        data, size, at = self._rest + data, self._format.size, 0
        while len(data) - at >= HEADER.size:
            magic, crc, version, *shape, _, _ = HEADER.unpack_from(data, at)
            if magic != MAGIC:
                problem = "it sends something other than an array_host's records"
            elif version != VERSION:
                problem = f"its records are not of version {VERSION}"
            elif tuple(shape) != self._format.shape:
                problem = f"its subcarriers, users and uplink symbols are not {self._format.shape}"
            elif len(data) - at < size:
                break
            elif zlib.crc32(memoryview(data)[at + CHECKED_FROM : at + size]) != crc:
                problem = "a record is damaged"
            else:
                yield self._format.unpack(data[at : at + size])
                at, self._in_step = at + size, True
                continue
            if self._in_step or magic == MAGIC:
                yield problem
            found = data.find(MAGIC, at + 1)
            at, self._in_step = found if found >= 0 else len(data) - len(MAGIC) + 1, False
        self._rest = data[at:]

"""What a host sends for each frame. docs/multi-host.md has the layouts."""

import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_FRAME_BYTES
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.setting import check_plan_fits

MAGIC = b"mmimo\x00\xa5\x5a"
# A record of version 2 starts with its topic: this, its first subcarrier, and their number.
# ZeroMQ sends a subscriber only the messages that start with the topic it names.
RANGE_MAGIC = b"mmimo\x02\xa5\x5a"
TOPIC = struct.Struct("<8sII")
# Behind that: CRC-32 of all behind it, version, subcarriers, users, symbols, unused, frame, plan id
HEADER = struct.Struct("<IIIII4xQ16s")
SIZE_STEP = 512


class Record(NamedTuple):
    """``noise`` is (S,) and ``matched`` is (S, K, T). ``gram`` is (S, K, K), or else its upper
    triangle, row after row, as (S, K (K + 1) / 2, 1).
    """

    frame: int
    plan_id: str
    noise: np.ndarray
    gram: np.ndarray
    matched: np.ndarray


def record_shape(plan: PilotPlan, frame: FrameFormat) -> tuple[int, int, int]:
    """The subcarriers, users and symbols of a link's records."""
    check_plan_fits(plan, frame)
    n_bytes = 8 * frame.n_carriers * plan.n_users * (plan.n_users + frame.n_uplink)
    if not frame.n_uplink or n_bytes > MAX_FRAME_BYTES:
        raise InputError(
            f"the frame's n_uplink is {frame.n_uplink}, and a host would send {n_bytes} bytes for "
            f"it; there must be uplink data, and the limit is {MAX_FRAME_BYTES} bytes"
        )
    return frame.n_carriers, plan.n_users, frame.n_uplink


class RecordFormat:
    """Version 1 holds all subcarriers. Version 2 holds a range of ``carriers``, and is smaller."""

    def __init__(
        self, n_carriers: int, n_users: int, n_symbols: int, carriers: range | None = None
    ) -> None:
        self.shape = n_carriers, n_users, n_symbols
        self.version = 1 if carriers is None else 2
        self.carriers = range(n_carriers) if carriers is None else carriers
        count = len(self.carriers)
        if carriers is None:
            self.topic, self.start = b"", MAGIC
            shapes = (count, n_users, n_users), (count, n_users, n_symbols)
        else:
            self.topic = self.start = TOPIC.pack(RANGE_MAGIC, carriers.start, count)
            shapes = (n_users * (n_users + 1) // 2, 1, count), (n_users, n_symbols, count)
        self._body = np.dtype(
            [("noise", "<f8", (count,)), ("gram", "<c8", shapes[0]), ("matched", "<c8", shapes[1])]
        )
        self.header_size = len(self.start) + HEADER.size
        self.size = -(-(self.header_size + self._body.itemsize) // SIZE_STEP) * SIZE_STEP

    def pack(self, record: Record, out: np.ndarray) -> None:
        """``record`` has all subcarriers, and ``out`` is ``size`` bytes."""
        part, start = slice(self.carriers.start, self.carriers.stop), len(self.start)
        noise, gram, matched = self._arrays(out.data)
        noise[...], matched[...], whole = (
            record.noise[part],
            record.matched[part],
            record.gram[part],
        )
        gram[...] = whole if whole.shape == gram.shape else _hermitian(whole, self.shape[1])
        out[self.header_size + self._body.itemsize :] = 0
        out.data[:start] = self.start
        fields = self.version, *self.shape, record.frame, record.plan_id.encode()
        HEADER.pack_into(out.data, start, 0, *fields)
        struct.pack_into("<I", out.data, start, self.checksum(out.data))

    def unpack(self, data: memoryview) -> Record:
        *_, frame, plan_id = HEADER.unpack_from(data, len(self.start))
        arrays = [array if array.flags.aligned else array.copy("K") for array in self._arrays(data)]
        return Record(frame, plan_id.decode("latin-1"), *arrays)

    def checksum(self, data: memoryview) -> int:
        return zlib.crc32(data[len(self.start) + 4 : self.size])

    def _arrays(self, data: memoryview) -> list[np.ndarray]:
        body = np.frombuffer(data, self._body, 1, self.header_size)
        arrays = [body[name][0] for name in ("noise", "gram", "matched")]
        return arrays if self.version == 1 else [np.moveaxis(array, -1, 0) for array in arrays]


def requested_carriers(topic: bytes, n_carriers: int) -> range | None:
    """The range that a topic of version 2 names. None if it is none, or not within the frame's."""
    if len(topic) != TOPIC.size:
        return None
    magic, first, count = TOPIC.unpack(topic)
    fits = magic == RANGE_MAGIC and 0 < count <= n_carriers - first
    return range(first, first + count) if fits else None


def _hermitian(triangle: np.ndarray, size: int) -> np.ndarray:
    rows, columns = np.triu_indices(size)
    whole = np.empty((len(triangle), size, size), np.complex64)
    whole[:, columns, rows] = triangle[..., 0].conj()
    whole[:, rows, columns] = triangle[..., 0]
    return whole


class RecordParser:
    """Finds whole, undamaged records in a stream of bytes. It never keeps more than one."""

    def __init__(self, format_: RecordFormat) -> None:
        self._format = format_
        self._rest = b""
        self._in_step = True

    def feed(self, message: bytes | memoryview) -> Iterator[Record | str]:
        """Yields records, and the reason wherever bytes are skipped. Exhaust it."""
        layout, at = self._format, 0
        data = memoryview(self._rest + bytes(message) if self._rest else message)
        searchable = b""  # a copy, made only if something is wrong
        while len(data) - at >= layout.header_size:
            starts_well = data[at : at + len(layout.start)] == layout.start
            crc, version, *shape, _, _ = HEADER.unpack_from(data, at + len(layout.start))
            if not starts_well:
                problem = "it sends something other than an array_host's records"
            elif version != layout.version:
                problem = f"its records are not of version {layout.version}"
            elif tuple(shape) != layout.shape:
                problem = f"its subcarriers, users and uplink symbols are not {layout.shape}"
            elif len(data) - at < layout.size:
                break
            elif layout.checksum(data[at:]) != crc:
                problem = "a record is damaged"
            else:
                yield layout.unpack(data[at:])
                at, self._in_step = at + layout.size, True
                continue
            if self._in_step or starts_well:
                yield problem
            searchable = searchable or bytes(data)
            found = searchable.find(layout.start, at + 1)
            at, self._in_step = found if found >= 0 else len(data) - len(layout.start) + 1, False
        self._rest = bytes(data[at:])

"""What a host sends for each frame. docs/multi-host.md has the layouts."""

import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mmimo.core.checks import InputError
from mmimo.core.kernel import native
from mmimo.core.limits import MAX_FRAME_BYTES
from mmimo.frame import FrameFormat
from mmimo.hosts.gram_grid import MAX_STEP, GramGrid, gram_grid
from mmimo.plan import PilotPlan
from mmimo.setting import check_plan_fits

MAGIC = b"mmimo\x00\xa5\x5a"
# A record of version 2 starts with its topic: this, its first subcarrier, and their number.
# ZeroMQ sends a subscriber only the messages that start with the topic it names.
RANGE_MAGIC = b"mmimo\x02\xa5\x5a"
TOPIC = struct.Struct("<8sII")
# Version 3 adds this to the first subcarrier. Readers of version 1 pass over only that magic.
THINNED = 1 << 31
NEWEST_VERSION = 3
# Behind that: CRC-32 of all behind it, version, subcarriers, users, symbols, extra, frame, plan id.
# Extra is the step in version 3, and in version 2 the newest version on offer, or 0.
HEADER = struct.Struct("<IIIIIIQ16s")
SIZE_STEP = 512


class Record(NamedTuple):
    """``noise`` is (S,) and ``matched`` is (S, K, T). ``gram`` is (S, K, K), or else its upper
    triangle, row after row, as (S, K (K + 1) / 2, 1). With a ``grid`` it is only on its nodes.
    """

    frame: int
    plan_id: str
    noise: np.ndarray
    gram: np.ndarray
    matched: np.ndarray
    grid: GramGrid | None = None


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
    """Version 1 holds all subcarriers. Version 2 holds a range of ``carriers``, and is smaller.

    Version 3 has a ``step``, and holds H^H H only on the nodes of that ``gram_grid``.
    """

    def __init__(
        self,
        n_carriers: int,
        n_users: int,
        n_symbols: int,
        carriers: range | None = None,
        step: int | None = None,
    ) -> None:
        self.shape, self.step = (n_carriers, n_users, n_symbols), step
        self.version = 1 if carriers is None else 2 if step is None else 3
        self.carriers = range(n_carriers) if carriers is None else carriers
        self._grid = gram_grid(n_carriers, self.carriers, step) if step and step > 1 else None
        self._by_step: dict[int, RecordFormat] = {}
        count = len(self.carriers)
        if carriers is None:
            self.topic, self.start = b"", MAGIC
            shapes = (count, n_users, n_users), (count, n_users, n_symbols)
        else:
            first = carriers.start + (0 if step is None else THINNED)
            self.topic = self.start = TOPIC.pack(RANGE_MAGIC, first, count)
            n_nodes = count if self._grid is None else len(self._grid.nodes)
            shapes = (n_users * (n_users + 1) // 2, 1, n_nodes), (n_users, n_symbols, count)
        self._body = np.dtype(
            [("noise", "<f8", (count,)), ("gram", "<c8", shapes[0]), ("matched", "<c8", shapes[1])]
        )
        self.header_size = len(self.start) + HEADER.size
        self.size = -(-(self.header_size + self._body.itemsize) // SIZE_STEP) * SIZE_STEP

    def with_step(self, step: int) -> "RecordFormat":
        """Version 3 for the same range."""
        if step not in self._by_step:
            self._by_step[step] = RecordFormat(*self.shape, self.carriers, step)
        return self._by_step[step]

    def pack(self, record: Record, out: np.ndarray, offer: int = 0) -> None:
        """``record`` has all subcarriers, and ``out`` is ``size`` bytes.

        Version 2 also holds ``offer``, the newest version that the host would send.
        """
        part, start = slice(self.carriers.start, self.carriers.stop), len(self.start)
        noise, gram, matched = self._arrays(out.data)
        noise[...], matched[...], whole = (
            record.noise[part],
            record.matched[part],
            record.gram[part],
        )
        if self._grid is not None:
            np.take(record.gram[..., 0].T, self._grid.nodes, 1, gram[..., 0].T, "clip")
        else:
            gram[...] = whole if whole.shape == gram.shape else _hermitian(whole, self.shape[1])
        out[self.header_size + self._body.itemsize :] = 0
        out.data[:start] = self.start
        extra = offer if self.version == 2 else self.step or 0
        fields = self.version, *self.shape, extra, record.frame, record.plan_id.encode()
        HEADER.pack_into(out.data, start, 0, *fields)
        struct.pack_into("<I", out.data, start, self.checksum(out.data))

    def unpack(self, data: memoryview) -> Record:
        *_, frame, plan_id = HEADER.unpack_from(data, len(self.start))
        noise, gram, matched = (a if a.flags.aligned else a.copy("K") for a in self._arrays(data))
        return Record(frame, plan_id.decode("latin-1"), noise, gram, matched, self._grid)

    def checksum(self, data: memoryview) -> int:
        return crc32(data[len(self.start) + 4 : self.size])

    def _arrays(self, data: memoryview) -> list[np.ndarray]:
        body = np.frombuffer(data, self._body, 1, self.header_size)
        arrays = [body[name][0] for name in ("noise", "gram", "matched")]
        return (
            arrays
            if self.version == 1
            else [array.transpose(*range(-1, array.ndim - 1)) for array in arrays]
        )


def crc32(data: memoryview) -> int:
    """zlib itself would take longer than all else that a combiner does for a host."""
    if not native.folds_crcs():
        return zlib.crc32(data)
    return int(native.crc32(np.frombuffer(data, np.uint8)))


def requested_format(topic: bytes, shape: tuple[int, int, int]) -> RecordFormat | None:
    """What a topic asks for. None if it is no topic, or not within the frame's subcarriers."""
    if len(topic) != TOPIC.size:
        return None if topic else RecordFormat(*shape)
    magic, first, count = TOPIC.unpack(topic)
    thinned, first = divmod(first, THINNED)
    if magic != RANGE_MAGIC or not 0 < count <= shape[0] - first:
        return None
    return RecordFormat(*shape, range(first, first + count), 1 if thinned else None)


def _hermitian(triangle: np.ndarray, size: int) -> np.ndarray:
    rows, columns = np.triu_indices(size)
    whole = np.empty((len(triangle), size, size), np.complex64)
    whole[:, columns, rows] = triangle[..., 0].conj()
    whole[:, rows, columns] = triangle[..., 0]
    return whole


class RecordParser:
    """Finds whole, undamaged records in a stream of bytes. It never keeps more than one.

    Attributes:
        offer: the newest version that the sender of the last record would send; 0 if unknown.
    """

    def __init__(self, format_: RecordFormat) -> None:
        self._format = format_
        self._rest = b""
        self._in_step = True
        self.offer = 0

    def feed(self, message: bytes | memoryview) -> Iterator[Record | str]:
        """Yields records, and the reason wherever bytes are skipped. Exhaust it."""
        layout, at = self._format, 0
        data = memoryview(self._rest + bytes(message) if self._rest else message)
        searchable = b""  # a copy, made only if something is wrong
        while len(data) - at >= layout.header_size:
            starts_well = data[at : at + len(layout.start)] == layout.start
            crc, version, *shape, extra, _, _ = HEADER.unpack_from(data, at + len(layout.start))
            if layout.step and 0 < extra <= MAX_STEP:
                layout = self._format.with_step(extra)
            if not starts_well:
                problem = "it sends something other than an array_host's records"
            elif version != layout.version:
                problem = f"its records are not of version {layout.version}"
            elif tuple(shape) != layout.shape:
                problem = f"its subcarriers, users and uplink symbols are not {layout.shape}"
            elif layout.step not in (None, extra):
                problem = "a record is damaged"
            elif len(data) - at < layout.size:
                break
            elif layout.checksum(data[at:]) != crc:
                problem = "a record is damaged"
            else:
                self.offer = extra if version == 2 else version
                yield layout.unpack(data[at:])
                at, self._in_step = at + layout.size, True
                continue
            if self._in_step or starts_well:
                yield problem
            searchable = searchable or bytes(data)
            found = searchable.find(layout.start, at + 1)
            at, self._in_step = found if found >= 0 else len(data) - len(layout.start) + 1, False
        self._rest = bytes(data[at:])

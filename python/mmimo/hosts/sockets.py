"""The ZeroMQ sockets between hosts and combiners."""

import threading
import time
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import zmq

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.hosts.records import (
    NEWEST_VERSION,
    RANGE_MAGIC,
    Record,
    RecordFormat,
    RecordParser,
    requested_format,
)

# What ZeroMQ may hold at each end of a link, in messages of one record and in bytes.
LEAST_QUEUE, LONGEST_QUEUE, QUEUE_BYTES = 4, 256, 32 << 20
MAX_RANGES = 256
LONGEST_TOPIC = 1024
LINGER_MILLISECONDS = 1000
POLL_MILLISECONDS = 50
# A host that lost power has closed nothing, and TCP would wait for it for ever. So a link that
# has been silent is made anew. The wait doubles, so that a slow host gets its records through.
LEAST_SILENCE_SECONDS, MOST_SILENCE_SECONDS = 2.0, 16.0
# TCP would try to reach a host that is away at ever longer intervals.
CONNECT_MILLISECONDS = 1500


class _Endpoint:
    """One socket at a time, with its own thread of ZeroMQ's. Hold ``lock`` to use it."""

    def __init__(self, owner: object) -> None:
        self.lock, self._context = threading.Lock(), zmq.Context()
        self.socket: Any = None
        weakref.finalize(owner, self._close)

    def open(self, kind: int, record_bytes: int) -> Any:
        if self.socket is not None:
            self.socket.close()
        self.socket = self._context.socket(kind)
        self.socket.hwm = min(max(QUEUE_BYTES // record_bytes, LEAST_QUEUE), LONGEST_QUEUE)
        self.socket.linger = 0
        return self.socket

    def _close(self) -> None:
        with self.lock:
            if self.socket is not None:
                self.socket.close()
            self._context.term()


def _use(address: str, bind_or_connect: Callable[[str], Any]) -> None:
    checks.instance("address", address, str)
    try:
        bind_or_connect(address)
    except zmq.ZMQError as error:
        raise InputError(
            f"cannot use the address {checks.shown(address)}: {error.strerror}. "
            "One looks like tcp://127.0.0.1:5555"
        ) from None


class Publisher:
    """Sends each subscriber the records that it has asked for, and never waits for one."""

    def __init__(self, address: str, shape: tuple[int, int, int]) -> None:
        self._shape, whole = shape, RecordFormat(*shape)
        self._formats: dict[bytes, RecordFormat] = {}
        endpoint = _Endpoint(self)
        self._lock, self._socket = endpoint.lock, endpoint.open(zmq.XPUB, whole.size)
        self._socket.linger, self._socket.maxmsgsize = LINGER_MILLISECONDS, LONGEST_TOPIC
        _use(address, self._socket.bind)
        self.address: str = self._socket.last_endpoint.decode()

    @property
    def has_subscribers(self) -> bool:
        return bool(self._formats)

    @property
    def thins(self) -> bool:
        """Whether any subscriber takes version 3."""
        return any(layout.step for layout in self._formats.values())

    def take_requests(self) -> int:
        """Notes who has come and gone. Returns the number of requests that cannot be served."""
        refused = 0
        with self._lock:
            while not self._socket.closed and self._socket.get(zmq.EVENTS) & zmq.POLLIN:
                message = self._socket.recv()
                if message[:1] == b"\x00":
                    self._formats.pop(message[1:], None)
                else:
                    refused += not self._serve(message[1:])
        return refused

    def _serve(self, topic: bytes) -> bool:
        layout = requested_format(topic, self._shape)
        # A combiner has two topics while it changes to version 3.
        if layout is None or len(self._formats) >= 2 * MAX_RANGES:
            return False
        self._formats[topic] = layout
        return True

    def send(self, records: Sequence[Record], steps: Sequence[int] | None = None) -> None:
        """``steps`` are those of the records in version 3."""
        for asked in self._formats.values():
            layouts = [asked] * len(records)
            if asked.step and steps:
                layouts = [asked.with_step(step) for step in steps]
            message, at = np.empty(sum(layout.size for layout in layouts), np.uint8), 0
            for record, layout in zip(records, layouts, strict=True):
                layout.pack(record, message[at : at + layout.size], NEWEST_VERSION)
                at += layout.size
            with self._lock:
                if not self._socket.closed:  # as it is while the process exits
                    self._socket.send(message, copy=False)


class Subscriber:
    """One host's records, for one thread at a time.

    With ``thinned`` it changes from version 2 to 3 once the host offers that, and loses no frame.
    """

    def __init__(self, address: str, layout: RecordFormat, *, thinned: bool = False) -> None:
        self._address, self._layout, self._thinned = address, layout, thinned
        self._endpoint = _Endpoint(self)
        self._connect()

    def _connect(self) -> None:
        self._socket = self._endpoint.open(zmq.SUB, self._layout.size)
        self._socket.connect_timeout = CONNECT_MILLISECONDS
        self._socket.subscribe(self._layout.topic)
        self._parsers = {self._layout.topic: RecordParser(self._layout)}
        self._latest: int | None = None  # the last frame in version 2, while both are asked for
        _use(self._address, self._socket.connect)

    def read(self, stopped: threading.Event) -> Iterator[Record | str | None]:
        """Until ``stopped``: records; why bytes were skipped; and None after each long silence."""
        patience, heard_at = LEAST_SILENCE_SECONDS, time.monotonic()
        while not stopped.is_set():
            with self._endpoint.lock:
                if self._socket.closed:
                    return
                ready = self._socket.poll(POLL_MILLISECONDS)
                message = self._socket.recv(copy=False).buffer if ready else None
                silent = not ready and time.monotonic() - heard_at > patience
                if silent:
                    self._connect()
            if silent:
                patience, heard_at = min(2 * patience, MOST_SILENCE_SECONDS), time.monotonic()
                yield None
            elif message is not None:
                gap, heard_at = time.monotonic() - heard_at, time.monotonic()
                patience = min(
                    max(LEAST_SILENCE_SECONDS, patience / 2, 4 * gap), MOST_SILENCE_SECONDS
                )
                yield from self._parse(message)

    def _parse(self, message: memoryview) -> Iterator[Record | str]:
        asked = self._layout.topic
        # With no topic of its own, it also gets what other combiners have asked for.
        if not asked and message[: len(RANGE_MAGIC)] == RANGE_MAGIC:
            return
        topic = bytes(message[: len(asked)])
        if (parser := self._parsers.get(topic)) is None:
            return
        for item in parser.feed(message):
            if isinstance(item, str):
                yield item
            elif topic == asked:
                self._latest = item.frame
                yield item
            elif self._latest is None or item.frame > self._latest:
                yield item
        if self._thinned and parser.offer >= NEWEST_VERSION:
            self._change_version(topic)

    def _change_version(self, heard: bytes) -> None:
        """The older topic is given up only once the newer one has been heard."""
        older, newer = self._layout, self._layout.with_step(1)
        with self._endpoint.lock:
            if self._socket.closed:
                return
            if newer.topic not in self._parsers:
                self._parsers[newer.topic] = RecordParser(newer)
                self._socket.subscribe(newer.topic)
            elif heard == newer.topic and older.topic in self._parsers:
                del self._parsers[older.topic]
                self._socket.unsubscribe(older.topic)
                self._latest = None

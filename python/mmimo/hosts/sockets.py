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
from mmimo.hosts.records import RANGE_MAGIC, Record, RecordFormat, RecordParser, requested_carriers

# What ZeroMQ may hold at each end of a link, in messages of one record and in bytes.
LEAST_QUEUE, LONGEST_QUEUE, QUEUE_BYTES = 4, 256, 32 << 20
MAX_RANGES = 256
LONGEST_TOPIC = 1024
LINGER_MILLISECONDS = 1000
POLL_MILLISECONDS = 50
# A host that lost power has closed nothing, and TCP would wait for it for ever. So a link that
# has been silent is made anew. The wait doubles, so that a slow host gets its records through.
LEAST_SILENCE_SECONDS, MOST_SILENCE_SECONDS = 2.0, 16.0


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
        carriers = requested_carriers(topic, self._shape[0])
        if (topic and carriers is None) or len(self._formats) >= MAX_RANGES:
            return False
        self._formats[topic] = RecordFormat(*self._shape, carriers)
        return True

    def send(self, records: Sequence[Record]) -> None:
        for layout in self._formats.values():
            message = np.empty((len(records), layout.size), np.uint8)
            for record, out in zip(records, message, strict=True):
                layout.pack(record, out)
            with self._lock:
                if not self._socket.closed:  # as it is while the process exits
                    self._socket.send(message, copy=False)


class Subscriber:
    """One host's records, for one thread at a time."""

    def __init__(self, address: str, layout: RecordFormat) -> None:
        self._address, self._layout = address, layout
        self._endpoint = _Endpoint(self)
        self._connect()

    def _connect(self) -> None:
        self._socket = self._endpoint.open(zmq.SUB, self._layout.size)
        self._socket.subscribe(self._layout.topic)
        self._parser = RecordParser(self._layout)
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
                # With no topic of its own, it also gets what other combiners have asked for.
                if self._layout.topic or message[: len(RANGE_MAGIC)] != RANGE_MAGIC:
                    yield from self._parser.feed(message)

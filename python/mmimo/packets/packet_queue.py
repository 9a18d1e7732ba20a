"""One user's packets, waiting to be cut into superframes."""

from collections import deque

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.packets.records import DELIMITER_BYTES, MAX_PACKET_BYTES, OVERHEAD_BYTES, make_record

DEFAULT_QUEUE_BYTES = 4 << 20
MIN_QUEUE_BYTES, MAX_QUEUE_BYTES = MAX_PACKET_BYTES + OVERHEAD_BYTES, 1 << 32


class PacketQueue:
    """It holds ``capacity`` bytes, of which each packet takes 11 more than its length.

    Attributes:
        n_begun: the packets that have begun to leave, and so the next one's sequence number.
        n_bytes: what waits, without the packet that has begun.
    """

    def __init__(self, user: int, capacity: int = DEFAULT_QUEUE_BYTES) -> None:
        self._user = user
        self.capacity = checks.integer("queue_bytes", capacity, MIN_QUEUE_BYTES, MAX_QUEUE_BYTES)
        self._waiting: deque[bytes] = deque()
        self._rest = memoryview(b"")
        self.n_begun = self.n_bytes = 0

    def __len__(self) -> int:
        """The packets that have not wholly left."""
        return len(self._waiting) + bool(self._rest)

    @property
    def n_sent(self) -> int:
        return self.n_begun - bool(self._rest)

    def put(self, packet: bytes) -> bool:
        """Whether there was room for it."""
        if not 1 <= len(packet) <= MAX_PACKET_BYTES:
            raise InputError(f"a packet must have from 1 to {MAX_PACKET_BYTES} bytes")
        if self.n_bytes + len(packet) + OVERHEAD_BYTES > self.capacity:
            return False
        self._waiting.append(bytes(packet))
        self.n_bytes += len(packet) + OVERHEAD_BYTES
        return True

    def take(self, n_bytes: int) -> bytes:
        """The next superframe's bytes. A delimiter is never cut, and zeros fill what is left."""
        data = bytearray()
        while True:
            room = n_bytes - len(data)
            data += self._rest[:room]
            self._rest = self._rest[room:]
            if not self._waiting or n_bytes - len(data) < DELIMITER_BYTES:
                return bytes(data.ljust(n_bytes, b"\0"))
            packet = self._waiting.popleft()
            self._rest = memoryview(make_record(self._user, self.n_begun, packet))
            self.n_begun += 1
            self.n_bytes -= len(packet) + OVERHEAD_BYTES

    def idle_record(self) -> bytes:
        """Tells the receiver how many packets it should have had."""
        return make_record(self._user, self.n_begun, b"")

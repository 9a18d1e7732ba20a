"""One user's packets, from the bytes of its superframes. Any of those may be wrong or missing."""

from collections import deque
from dataclasses import dataclass

from mmimo.packets.records import (
    CRC_BYTES,
    DELIMITER_BYTES,
    MARK,
    SEQUENCE_NUMBERS,
    Delimiter,
    checked_payload,
    read_delimiter,
)

# One damaged byte in 65,536 looks like a delimiter. Several records may be open at once, so that a
# false one holds up no true one. This bounds the memory too.
MAX_OPEN_RECORDS = 4


@dataclass
class OpenRecord:
    delimiter: Delimiter
    body: bytearray

    @property
    def missing(self) -> int:
        return self.delimiter.length + CRC_BYTES - len(self.body)


class Reassembler:
    """Delivers only what its CRC vouches for, and counts the rest by the sequence numbers.

    Attributes:
        n_intact: the records that passed, idle ones too.
        n_lost: the packets that are known to be missing.
        n_restarts: how often the numbers began anew.
    """

    def __init__(self, user: int) -> None:
        self._user = user
        self._open: deque[OpenRecord] = deque(maxlen=MAX_OPEN_RECORDS)
        self._expected = 0
        self.n_intact = self.n_lost = self.n_restarts = 0

    @property
    def in_packet(self) -> bool:
        """Whether a packet has begun to arrive."""
        return bool(self._open)

    def feed(self, data: bytes) -> list[tuple[int, bytes]]:
        """The packets that end in this superframe, each behind its sequence number."""
        packets: list[tuple[int, bytes]] = []
        offset = self._continue_open(data, packets)
        while (offset := data.find(MARK, offset)) >= 0:
            step = 1
            if delimiter := read_delimiter(self._user, data, offset):
                start = offset + DELIMITER_BYTES
                body = bytearray(data[start : start + delimiter.length + CRC_BYTES])
                record = OpenRecord(delimiter, body)
                if record.missing:
                    self._open.append(record)
                elif self._close(record, packets):
                    step = DELIMITER_BYTES + len(body)
            offset += step
        return packets

    def interrupt(self) -> None:
        """A superframe is missing, and with it the rest of any packet that has begun."""
        while self._open:
            self._give_up(self._open.popleft())

    def _continue_open(self, data: bytes, packets: list[tuple[int, bytes]]) -> int:
        """Returns the offset from which new records may start."""
        records = list(self._open)
        self._open.clear()
        for record in records:
            rest = data[: record.missing]
            record.body += rest
            if record.missing:
                self._open.append(record)
            elif self._close(record, packets):
                return len(rest)
        return 0

    def _close(self, record: OpenRecord, packets: list[tuple[int, bytes]]) -> bool:
        payload = checked_payload(record.delimiter, record.body)
        if payload is None:
            self._give_up(record)
            return False
        self._open.clear()  # records do not overlap
        self.n_intact += 1
        sequence = record.delimiter.sequence
        missed = (sequence - self._expected) % SEQUENCE_NUMBERS
        if missed >= SEQUENCE_NUMBERS // 2 and self.n_intact > 1:
            self.n_restarts += 1
            missed = sequence
        self.n_lost += missed
        self._expected = (sequence + bool(payload)) % SEQUENCE_NUMBERS
        if payload:
            packets.append((sequence, payload))
        return True

    def _give_up(self, record: OpenRecord) -> None:
        """Only the very number that is due proves a packet. The next intact record shows others."""
        if record.delimiter.length and record.delimiter.sequence == self._expected:
            self.n_lost += 1
            self._expected = (self._expected + 1) % SEQUENCE_NUMBERS

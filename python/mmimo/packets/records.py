"""A packet as it lies in a superframe's bytes: a delimiter, the payload and a CRC-32.

    mark and version (1) | length (2) | sequence number (3) | check (1) | payload | CRC-32 (4)

Both checks also cover the user and the delimiter's offset in its superframe. So a record of another
user, or one that a packet happens to contain, never passes.
"""

import struct
import zlib
from typing import NamedTuple

FORMAT_VERSION = 1
# The high half is the mark, which the receiver searches for, and the low half the version.
MARK = 0xA0 | FORMAT_VERSION
DELIMITER_BYTES, CRC_BYTES = 7, 4
OVERHEAD_BYTES = DELIMITER_BYTES + CRC_BYTES
MAX_PACKET_BYTES = (1 << 16) - 1
SEQUENCE_NUMBERS = 1 << 24


class Delimiter(NamedTuple):
    """A ``length`` of 0 marks no packet: ``sequence`` is then the number of the next one."""

    length: int
    sequence: int
    crc: int  # the CRC-32 so far, to be carried on over the payload


def make_record(user: int, offset: int, sequence: int, payload: bytes) -> bytes:
    number = (sequence % SEQUENCE_NUMBERS).to_bytes(3, "big")
    fields = struct.pack(">BH3s", MARK, len(payload), number)
    crc = _crc_of(user, offset, fields)
    return b"".join(
        [fields, bytes([crc & 0xFF]), payload, struct.pack(">I", zlib.crc32(payload, crc))]
    )


def read_delimiter(user: int, data: bytes, offset: int) -> Delimiter | None:
    """The delimiter at ``offset`` of a superframe's ``data``, if its check holds."""
    if offset + DELIMITER_BYTES > len(data):
        return None
    fields = data[offset : offset + DELIMITER_BYTES - 1]
    crc = _crc_of(user, offset, fields)
    if crc & 0xFF != data[offset + DELIMITER_BYTES - 1]:
        return None
    return Delimiter(int.from_bytes(fields[1:3], "big"), int.from_bytes(fields[3:], "big"), crc)


def checked_payload(delimiter: Delimiter, body: bytes | bytearray) -> bytes | None:
    """The payload of ``body``, which is all that follows the delimiter, if its CRC holds."""
    payload = bytes(body[: delimiter.length])
    intact = struct.pack(">I", zlib.crc32(payload, delimiter.crc)) == body[delimiter.length :]
    return payload if intact else None


def idle_version(user: int, data: bytes) -> int | None:
    """The format's version, if ``data`` is an intact idle record. All versions keep its checks."""
    delimiter = read_delimiter(user, data, 0)
    if delimiter is None or checked_payload(delimiter, data[DELIMITER_BYTES:]) is None:
        return None
    return data[0] & 0x0F


def _crc_of(user: int, offset: int, fields: bytes) -> int:
    return zlib.crc32(struct.pack(">HI", user, offset) + fields)

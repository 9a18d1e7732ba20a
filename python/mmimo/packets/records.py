"""A packet as it lies in a superframe's bytes: a delimiter, the payload and a CRC-32.

    mark and version (1) | length (2) | sequence number (3) | check (1) | payload | CRC-32 (4)

Both checks also cover the user, so another user's record never passes. The payload is masked, so
that a record within a packet cannot be taken for a true one.
"""

import hashlib
import struct
import zlib
from typing import NamedTuple

import numpy as np

FORMAT_VERSION = 1
# The high half is the mark, which the receiver searches for, and the low half the version.
MARK = 0xA0 | FORMAT_VERSION
DELIMITER_BYTES, CRC_BYTES = 7, 4
OVERHEAD_BYTES = DELIMITER_BYTES + CRC_BYTES
MAX_PACKET_BYTES = (1 << 16) - 1
SEQUENCE_NUMBERS = 1 << 24
# Each record takes its mask from a place of its own among the first 65,536.
MASK = np.frombuffer(hashlib.shake_128(b"gr-mmimo payload").digest(1 << 17), np.uint8)


class Delimiter(NamedTuple):
    """A ``length`` of 0 marks no packet: ``sequence`` is then the number of the next one."""

    length: int
    sequence: int
    crc: int  # the CRC-32 so far, to be carried on over the payload


def make_record(user: int, sequence: int, payload: bytes) -> bytes:
    number = (sequence % SEQUENCE_NUMBERS).to_bytes(3, "big")
    fields = struct.pack(">BH3s", MARK, len(payload), number)
    crc = _crc_of(user, fields)
    check, trailer = bytes([crc & 0xFF]), struct.pack(">I", zlib.crc32(payload, crc))
    return b"".join([fields, check, _masked(payload, crc), trailer])


def read_delimiter(user: int, data: bytes, offset: int) -> Delimiter | None:
    """The delimiter at ``offset`` of a superframe's ``data``, if its check holds."""
    if offset + DELIMITER_BYTES > len(data):
        return None
    fields = data[offset : offset + DELIMITER_BYTES - 1]
    crc = _crc_of(user, fields)
    if crc & 0xFF != data[offset + DELIMITER_BYTES - 1]:
        return None
    return Delimiter(int.from_bytes(fields[1:3], "big"), int.from_bytes(fields[3:], "big"), crc)


def checked_payload(delimiter: Delimiter, body: bytes | bytearray) -> bytes | None:
    """The payload of ``body``, which is all that follows the delimiter, if its CRC holds."""
    payload = _masked(body[: delimiter.length], delimiter.crc)
    intact = struct.pack(">I", zlib.crc32(payload, delimiter.crc)) == body[delimiter.length :]
    return payload if intact else None


def idle_version(user: int, data: bytes) -> int | None:
    """The format's version, if ``data`` is an intact idle record. All versions keep its checks."""
    delimiter = read_delimiter(user, data, 0)
    if delimiter is None or checked_payload(delimiter, data[DELIMITER_BYTES:]) is None:
        return None
    return data[0] & 0x0F


def _crc_of(user: int, fields: bytes) -> int:
    return zlib.crc32(user.to_bytes(2, "big") + fields)


def _masked(data: bytes | bytearray, crc: int) -> bytes:
    start = crc >> 16
    return (np.frombuffer(data, np.uint8) ^ MASK[start : start + len(data)]).tobytes()

"""A packet as it lies in a superframe's bytes: a delimiter, the payload and a CRC-32.

    mark and version (1) | length (2) | sequence number (3) | check (1) | payload | CRC-32 (4)

Both checks also cover the user, so another user's record never passes. The payload is masked, so
that a record within a packet cannot be taken for a true one. A length of 0 marks no packet, and
has the next one's number. All versions keep that idle record. lib/reassembler.cc reads records.
"""

import hashlib
import struct
import zlib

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


def make_record(user: int, sequence: int, payload: bytes) -> bytes:
    number = (sequence % SEQUENCE_NUMBERS).to_bytes(3, "big")
    fields = struct.pack(">BH3s", MARK, len(payload), number)
    crc = _crc_of(user, fields)
    check, trailer = bytes([crc & 0xFF]), struct.pack(">I", zlib.crc32(payload, crc))
    return b"".join([fields, check, _masked(payload, crc), trailer])


def _crc_of(user: int, fields: bytes) -> int:
    return zlib.crc32(user.to_bytes(2, "big") + fields)


def _masked(data: bytes, crc: int) -> bytes:
    start = crc >> 16
    return (np.frombuffer(data, np.uint8) ^ MASK[start : start + len(data)]).tobytes()

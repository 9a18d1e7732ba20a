"""Packets as GNU Radio's PDUs, and the feedback that steers ``mcs="auto"``."""

import struct
from functools import lru_cache
from typing import Any

import pmt

from mmimo.blocks.base.messages import from_message, to_message
from mmimo.blocks.streams.frames import FRAME_INDEX
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_USERS
from mmimo.packets.records import MAX_PACKET_BYTES
from mmimo.packets.schemes import Scheme, scheme_named
from mmimo.packets.user_link import Feedback, Packet

USER, SEQUENCE, SINR_DB = map(pmt.intern, ("user", "sequence", "sinr_db"))
# A serialised u8vector: its two type tags, its length, and one byte of padding with its count.
# Through this form a packet converts ten times as fast as through a list.
U8VECTOR_HEAD = struct.Struct(">2sI2s")


def packet_pdu(packet: Packet) -> Any:
    user, data, sequence, frame_index, sinr_db, mcs = packet
    shared = _superframe_fields(user, frame_index, sinr_db, mcs)
    head = U8VECTOR_HEAD.pack(b"\x0a\x00", len(data), b"\x01\x00")
    fields = pmt.dict_add(shared, SEQUENCE, pmt.from_long(sequence))
    return pmt.cons(fields, pmt.deserialize_str(head + data))


# Each field costs several calls into PMT, which would take longer than all else for a packet.
@lru_cache(maxsize=16)
def _superframe_fields(user: int, frame_index: int, sinr_db: float, mcs: str) -> Any:
    index = pmt.from_long(frame_index) if frame_index < 1 << 31 else pmt.from_uint64(frame_index)
    fields = pmt.dict_add(_user_fields(user, mcs), FRAME_INDEX, index)
    return pmt.dict_add(fields, SINR_DB, pmt.from_double(sinr_db))


@lru_cache(maxsize=1024)
def _user_fields(user: int, mcs: str) -> Any:
    return to_message(user=user, mcs=mcs)


def pdu_bytes(pdu: Any) -> bytes:
    if not (pmt.is_pair(pdu) and pmt.is_u8vector(pmt.cdr(pdu))):
        raise InputError("it is not a PDU of bytes: a pair of metadata and a u8vector")
    if not 1 <= (length := pmt.length(pmt.cdr(pdu))) <= MAX_PACKET_BYTES:
        raise InputError(f"a packet must have from 1 to {MAX_PACKET_BYTES} bytes")
    return bytes(pmt.serialize_str(pmt.cdr(pdu))[-length:])


def pdu_user(pdu: Any, n_users: int) -> int:
    """The ``user`` in a PDU's metadata, which may hold anything else."""
    entries = pmt.car(pdu) if pmt.is_pair(pdu) else pmt.PMT_NIL
    while pmt.is_pair(entries):
        entry, entries = pmt.car(entries), pmt.cdr(entries)
        if pmt.is_pair(entry) and pmt.eq(pmt.car(entry), USER):
            value = pmt.cdr(entry)
            whole = pmt.is_uint64(value) or pmt.is_integer(value)
            if whole and 0 <= (user := pmt.to_python(value)) < n_users:
                return int(user)
            break
    raise InputError(f"its metadata must have a user, from 0 to {n_users - 1}")


def feedback_message(feedback: Feedback) -> Any:
    return to_message(**feedback._asdict())


def read_feedback(message: Any) -> tuple[int, Scheme]:
    fields = from_message(message)
    user = checks.integer("user", fields.get("user"), 0, MAX_USERS - 1)
    return user, scheme_named(fields.get("mcs", ""))

"""Packets as GNU Radio's PDUs, and the feedback that steers ``mcs="auto"``."""

import struct
from typing import Any

import pmt

from mmimo.blocks.base.messages import from_message, to_message
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_USERS
from mmimo.packets.records import MAX_PACKET_BYTES
from mmimo.packets.schemes import Scheme, scheme_named
from mmimo.packets.user_link import Feedback, Packet

USER = pmt.intern("user")
# A serialised u8vector: its two type tags, its length, and one byte of padding with its count.
# Through this form a packet converts ten times as fast as through a list.
U8VECTOR_HEAD = struct.Struct(">2sI2s")


def packet_pdu(packet: Packet) -> Any:
    fields = packet._asdict()
    data = fields.pop("data")
    head = U8VECTOR_HEAD.pack(b"\x0a\x00", len(data), b"\x01\x00")
    return pmt.cons(to_message(**fields), pmt.deserialize_str(head + data))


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

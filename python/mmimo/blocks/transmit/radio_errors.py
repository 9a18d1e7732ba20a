"""Counts the errors that gr-uhd's sink publishes on ``async_msgs``, and nowhere else."""

from typing import Any

import pmt

from mmimo.blocks.base.block import Block
from mmimo.core.checks import InputError

MAX_CODES = 16
EVENTS = {
    "time_error": "late_burst",
    "underflow": "underflow",
    "underflow_in_packet": "underflow",
    "seq_error": "sequence_error",
    "seq_error_in_burst": "sequence_error",
}
TEXTS = {
    "late_burst": "a burst reached the radio after its time and was not sent",
    "underflow": "the radio ran out of samples within a burst",
    "sequence_error": "packets were lost on their way to the radio",
}


def count_radio_errors(block: Block) -> None:
    """Gives ``block`` an ``async_msgs`` input, whose errors it reports on ``status``."""

    def receive(message: Any) -> None:
        if not (pmt.is_pair(message) and pmt.is_symbol(pmt.car(message))):
            raise InputError("it is not a message of a USRP block")
        if not pmt.eq(pmt.car(message), pmt.intern("uhd_async_msg")):
            return
        fields = {
            str(pmt.car(entry)): pmt.cdr(entry)
            for entry in _items(pmt.cdr(message))
            if pmt.is_pair(entry)
        }
        channel = fields.get("channel", pmt.PMT_NIL)
        port = pmt.to_uint64(channel) if pmt.is_uint64(channel) else None
        codes = map(str, _items(fields.get("event_code", pmt.PMT_NIL)))
        for event in sorted({EVENTS[code] for code in codes if code in EVENTS}):
            block.report(event, "warning", TEXTS[event], port=port, count=1)

    block.listen("async_msgs", receive)


def _items(rest: Any) -> list[Any]:
    items: list[Any] = []
    while pmt.is_pair(rest) and len(items) < MAX_CODES:
        items.append(pmt.car(rest))
        rest = pmt.cdr(rest)
    return items

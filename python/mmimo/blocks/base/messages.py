"""Messages: PMT dictionaries of plain values, with a version. Nothing in them is ever evaluated."""

from typing import Any

import numpy as np
import pmt

from mmimo.core.checks import InputError, shown

VERSION = 1
MAX_FIELDS = 64
# PMT cannot deserialise a longer symbol, and keeps each for ever. Longer text travels as bytes.
MAX_SYMBOL_LENGTH = 1024


def to_message(**fields: Any) -> Any:
    """Fields that are None are left out."""
    message = pmt.make_dict()
    for name, value in {"version": VERSION, **fields}.items():
        if value is not None:
            message = pmt.dict_add(message, pmt.intern(name), _to_pmt(value))
    return message


def _to_pmt(value: Any) -> Any:
    if isinstance(value, str):
        if len(value.encode()) < MAX_SYMBOL_LENGTH:
            return pmt.intern(value)
        value = value.encode()
    if isinstance(value, bytes):
        return pmt.init_u8vector(len(value), list(value))
    if isinstance(value, (bool, np.bool_)):
        return pmt.from_bool(bool(value))
    if isinstance(value, (int, np.integer)):
        # A serialised PMT long may keep only 32 bits.
        return pmt.from_long(int(value)) if value < 1 << 31 else pmt.from_uint64(int(value))
    if isinstance(value, np.ndarray):
        return pmt.init_f64vector(value.size, value.astype(float).ravel().tolist())
    return pmt.from_double(float(value))


def from_message(message: Any) -> dict[str, Any]:
    """The fields of a message of our version. Anything else raises ``InputError``."""
    fields: dict[str, Any] = {}
    rest = message
    for _ in range(MAX_FIELDS):
        if not pmt.is_pair(rest):
            break
        entry, rest = pmt.car(rest), pmt.cdr(rest)
        if not pmt.is_pair(entry) or not pmt.is_symbol(pmt.car(entry)):
            raise InputError("the message is not a dictionary of named values")
        name = _from_pmt("a name", pmt.car(entry))
        fields.setdefault(name, _from_pmt(name, pmt.cdr(entry)))
    if not pmt.is_null(rest):
        raise InputError(f"the message is not a dictionary of at most {MAX_FIELDS} values")
    version = fields.get("version")
    if type(version) is not int or version != VERSION:
        raise InputError(f"the message has version {shown(version)}; it must be {VERSION}")
    return fields


def _from_pmt(name: str, value: Any) -> Any:
    try:
        if pmt.is_symbol(value):
            return pmt.symbol_to_string(value)
        if pmt.is_u8vector(value):
            return bytes(pmt.u8vector_elements(value)).decode()
    except UnicodeDecodeError as error:
        raise InputError(f"{name} in the message is not UTF-8 text") from error
    for holds, convert in (
        (pmt.is_bool, pmt.to_bool),
        (pmt.is_uint64, pmt.to_uint64),
        (pmt.is_integer, pmt.to_long),
        (pmt.is_real, pmt.to_double),
        (pmt.is_f64vector, lambda vector: np.array(pmt.f64vector_elements(vector))),
        (pmt.is_f32vector, lambda vector: np.array(pmt.f32vector_elements(vector))),
    ):
        if holds(value):
            return convert(value)
    raise InputError(f"{name} in the message is not a plain value")

"""A radio's int16 codes are recorded and played as they are."""

from mmimo.blocks.base.buffers import Port
from mmimo.blocks.base.sample_formats import FULL_SCALE_CODE, holds_integers
from mmimo.recordings.datatypes import parse_datatype


def stored_scale(port: Port, datatype: str | None) -> float:
    """A sample's value in the file over that on the port: 1 is 32,768 there, and 32,767 here."""
    if datatype is None or not holds_integers(port):
        return 1.0
    stored = parse_datatype("datatype", datatype)
    return FULL_SCALE_CODE / stored.full_scale if stored.part.itemsize == 2 else 1.0

"""Hands gr-fec to the packet format, which knows nothing of GNU Radio."""

from gnuradio import fec
from mmimo.packets.codec import Codec
from mmimo.packets.convolutional import ConvolutionalCodec


def fec_codec() -> Codec:
    """gr-fec's convolutional code: the ``codec`` of the packet blocks, unless another is given."""
    return ConvolutionalCodec(fec)

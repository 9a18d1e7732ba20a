"""One user's transmitter of packets."""

from mmimo.blocks.transmit.packet_user import PacketUser
from mmimo.blocks.transmit.pilot_injector import pilot_injector


class packet_sender(PacketUser, pilot_injector):
    """A ``pilot_injector`` that takes byte PDUs on ``pdus``, and never waits for one.

    Args:
        mcs: "<qpsk|16qam|64qam>-<1/2|2/3|3/4>", or "auto", which follows what the receiver's
            ``feedback`` output sends to the input of that name.
        path: a file to send first.
        queue_bytes: what may wait. A PDU that does not fit is dropped and reported.
        settling_frames: packets are held back for so many frames after the pilots start, while the
            station's estimator settles. None chooses by the plan.
        codec: a code of your own, as ``Codec`` describes it.
        options: those of ``pilot_injector``.
    """

"""The transmitter of packets of a user that has only the station's beacon to go by."""

from mmimo.blocks.transmit.packet_user import PacketUser
from mmimo.blocks.transmit.synced_injector import synced_injector


class synced_packet_sender(PacketUser, synced_injector):
    """A ``synced_injector`` that takes packets as ``packet_sender`` does.

    Its one stream input is the received samples. Packets wait until it is locked.
    """

"""What the users' transmitters of packets share."""

import os
from collections.abc import Iterable
from typing import Any

from mmimo.blocks.streams.packet_messages import pdu_bytes, read_feedback
from mmimo.blocks.transmit.data_feed import DataFeed
from mmimo.blocks.transmit.packet_feed import PacketFeed
from mmimo.blocks.transmit.user_block import UserBlock
from mmimo.frame import FrameFormat
from mmimo.packets.codec import Codec
from mmimo.packets.packet_queue import DEFAULT_QUEUE_BYTES
from mmimo.packets.settling import settling_frames_for
from mmimo.packets.transfer import FILE_PACKET_BYTES, file_packets
from mmimo.plan import PilotPlan


class PacketUser(UserBlock):
    """Gives an injector, which follows it among the base classes, packets in place of symbols."""

    has_data_input = False

    def __init__(
        self,
        plan: PilotPlan,
        frame: FrameFormat,
        user: int,
        mcs: str = "qpsk-1/2",
        *,
        path: str | os.PathLike[str] | None = None,
        queue_bytes: int = DEFAULT_QUEUE_BYTES,
        settling_frames: int | None = None,
        codec: Codec | None = None,
        **options: Any,
    ) -> None:
        super().__init__(plan, frame, user, **options)
        self._packets = self.feed = PacketFeed(
            self,
            frame,
            self._user,
            "uplink",
            mcs,
            codec=codec,
            queue_bytes=queue_bytes,
            settling_frames=settling_frames_for(plan, settling_frames),
        )
        self.packet_feeds = [self._packets]
        self._outlasts_data = False
        self._on_pdu = self.listen("pdus", self._take_pdu, timeless=True)
        self.listen("feedback", self._take_feedback, timeless=True)
        if path is not None:
            self.send_file(path)

    @property
    def mcs(self) -> str:
        """The scheme in use."""
        return self._packets.encoder.scheme.name

    @property
    def bytes_per_frame(self) -> float:
        """What that scheme carries. Each packet takes 11 bytes more than its length."""
        return self._packets.encoder.bytes_per_frame

    @property
    def queued_packets(self) -> int:
        """Those that are in the queue or have partly left."""
        return len(self._packets.encoder.queue)

    @property
    def sent_packets(self) -> int:
        """Those that have wholly left the queue."""
        return self._packets.encoder.queue.n_sent

    def set_mcs(self, mcs: str) -> None:
        self._packets.set_mcs(mcs)

    def send(self, packets: Iterable[bytes]) -> None:
        """Sends these in turn. They are drawn as the link takes them, so the queue never fills."""
        self._packets.add_source(packets)

    def send_file(
        self, path: str | os.PathLike[str], packet_bytes: int = FILE_PACKET_BYTES
    ) -> None:
        """Sends a file of any length, in packets of ``packet_bytes``."""
        self.send(file_packets(path, packet_bytes))

    def make_feed(self, grace: float | None, sample_rate: float | None) -> DataFeed:
        return DataFeed()  # until the constructor above has made its own

    def end(self) -> None:
        self.drain("pdus", self._on_pdu)  # so that they count as unsent
        super().end()

    def _take_pdu(self, pdu: Any) -> None:
        self._packets.put(pdu_bytes(pdu))

    def _take_feedback(self, message: Any) -> None:
        user, scheme = read_feedback(message)
        if user == self._user:
            self._packets.follow(scheme)

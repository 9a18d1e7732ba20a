"""The station's transmitter of packets."""

import os
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from mmimo.blocks.streams.packet_messages import pdu_bytes, pdu_user, read_feedback
from mmimo.blocks.transmit.downlink_precoder import downlink_precoder
from mmimo.blocks.transmit.packet_feed import PacketFeed
from mmimo.core import checks
from mmimo.core.checks import InputError, shown
from mmimo.core.limits import MAX_FRAME_INDEX
from mmimo.frame import FrameFormat
from mmimo.packets.codec import Codec
from mmimo.packets.packet_queue import DEFAULT_QUEUE_BYTES
from mmimo.packets.presence import Presence
from mmimo.packets.settling import settling_frames_for
from mmimo.packets.transfer import FILE_PACKET_BYTES, file_packets
from mmimo.plan import PilotPlan


class downlink_packet_sender(downlink_precoder):
    """A ``downlink_precoder`` that takes byte PDUs on ``pdus``, with ``user`` in their metadata.

    Inputs: H (M, K); optionally its error variance. Each user has its own queue, which waits while
    H does not show that user. An empty one stops nobody.

    Args:
        mcs: one scheme for all users, or one for each.
        paths: for each user a file to send first, or None.
        options: those of ``downlink_precoder``. The others are as in ``packet_sender``.
    """

    has_data_inputs = False

    def __init__(
        self,
        plan: PilotPlan,
        frame: FrameFormat,
        n_antennas: int,
        mcs: str | Sequence[str] = "qpsk-1/2",
        *,
        paths: Sequence[str | os.PathLike[str] | None] | None = None,
        queue_bytes: int = DEFAULT_QUEUE_BYTES,
        settling_frames: int | None = None,
        codec: Codec | None = None,
        **options: Any,
    ) -> None:
        super().__init__(plan, frame, n_antennas, **options)
        shared: dict[str, Any] = {"codec": codec, "queue_bytes": queue_bytes}
        shared["settling_frames"] = settling_frames_for(plan, settling_frames)
        self.packet_feeds = [
            PacketFeed(self, frame, user, "downlink", scheme, **shared)
            for user, scheme in enumerate(self._for_each_user("mcs", mcs))
        ]
        self.feeds = list(self.packet_feeds)
        self._on_pdu = self.listen("pdus", self._take_pdu, timeless=True)
        self.listen("feedback", self._take_feedback, timeless=True)
        for user, path in enumerate(() if paths is None else self._for_each_user("paths", paths)):
            if path:
                self.send_file(user, path)

    @property
    def mcs(self) -> list[str]:
        """Each user's scheme in use."""
        return [feed.encoder.scheme.name for feed in self.packet_feeds]

    def set_mcs(self, mcs: str | Sequence[str]) -> None:
        for feed, scheme in zip(self.packet_feeds, self._for_each_user("mcs", mcs), strict=True):
            feed.set_mcs(scheme)

    def send(self, user: int, packets: Iterable[bytes]) -> None:
        """Sends these in turn. They are drawn as the link takes them, so the queue never fills."""
        self._feed_of(user).add_source(packets)

    def send_file(
        self, user: int, path: str | os.PathLike[str], packet_bytes: int = FILE_PACKET_BYTES
    ) -> None:
        self.send(user, file_packets(path, packet_bytes))

    def begin(self) -> None:
        super().begin()
        self._presence = Presence(self._n_users)

    def end(self) -> None:
        self.drain("pdus", self._on_pdu)  # so that they count as unsent
        super().end()

    def take_data(self, first: int, h: np.ndarray) -> np.ndarray:
        present = self._presence.update(self._plans.plan, h.reshape(len(h), -1, *h.shape[-2:]))
        data = np.empty((len(h), self._n_users, self._n_symbols), np.complex64)
        for user, (feed, own) in enumerate(zip(self.packet_feeds, present.T, strict=True)):
            changes = np.flatnonzero(np.diff(own)) + 1
            for begin, end in pairwise([0, *changes.tolist(), len(h)]):
                data[begin:end, user] = feed.take(
                    first + begin, end - begin, active=own[begin], n_left=MAX_FRAME_INDEX
                )
        return data

    def _for_each_user(self, name: str, values: Any) -> Sequence[Any]:
        if isinstance(values, (str, os.PathLike)):
            return [values] * self._n_users
        if not isinstance(values, Sequence) or len(values) != self._n_users:
            raise InputError(f"{name} is {shown(values)}; it must list {self._n_users}, one a user")
        return values

    def _feed_of(self, user: int) -> PacketFeed:
        return self.packet_feeds[checks.integer("user", user, 0, self._n_users - 1)]

    def _take_pdu(self, pdu: Any) -> None:
        packet = pdu_bytes(pdu)
        self._feed_of(pdu_user(pdu, self._n_users)).put(packet)

    def _take_feedback(self, message: Any) -> None:
        user, scheme = read_feedback(message)
        self._feed_of(user).follow(scheme)

"""Ends a run when all its packets have been sent."""

from collections.abc import Sequence
from typing import Any

from mmimo.blocks.transmit.packet_feed import PacketFeed
from mmimo.core.checks import InputError, shown

# Idle superframes after the last packet. Any one of them lets the receiver count what it missed.
TAIL_SUPERFRAMES = 4


class Ending:
    """Shared by feeds in different threads, each of which writes only its own ``emptied_at``."""

    def __init__(self, feeds: Sequence[PacketFeed]) -> None:
        self._feeds = feeds
        self._tail = TAIL_SUPERFRAMES * max(feed.encoder.superframe.n_frames for feed in feeds)

    def is_over(self, frame: int) -> bool:
        frames = [feed.emptied_at for feed in self._feeds]
        return all(emptied is not None and frame >= emptied + self._tail for emptied in frames)


def end_when_sent(*senders: Any) -> None:
    """Makes packet senders end together, once each has sent all that it has been given.

    Until then those with nothing left keep their pilots going, so no user cuts off another. Call it
    after the last packet has been handed over, before or while the flowgraph runs.
    """
    if not senders or not all(hasattr(sender, "packet_feeds") for sender in senders):
        raise InputError(f"senders is {shown(senders)}; it must be one or more packet senders")
    feeds = [feed for sender in senders for feed in sender.packet_feeds]
    ending = Ending(feeds)
    # With the users' pilots, H ends and so does the downlink. Ending first, it would cut them off.
    leading = [feed for feed in feeds if feed.encoder.superframe.uplink] or feeds
    for feed in feeds:
        feed.is_over = ending.is_over if feed in leading else lambda _: False

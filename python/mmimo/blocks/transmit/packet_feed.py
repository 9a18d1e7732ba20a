"""One user's packets, as the data symbols of a transmitter."""

import math
import operator
from collections import deque
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from mmimo.blocks.base.block import Block
from mmimo.blocks.base.buffers import Work
from mmimo.blocks.streams.codec import fec_codec
from mmimo.blocks.transmit.data_feed import DataFeed
from mmimo.core import checks
from mmimo.core.checks import InputError, shown
from mmimo.frame import FrameFormat
from mmimo.packets.codec import Codec
from mmimo.packets.encoder import PacketEncoder
from mmimo.packets.packet_queue import MIN_QUEUE_BYTES
from mmimo.packets.schemes import BY_NAME, SCHEMES, Scheme

AUTO = "auto"
# Offline, a sender runs ahead of its receiver by what the buffers hold, which is less than this.
FEEDBACK_PATIENCE_FRAMES = 8192
# A user locks to the beacon, or joins a running station, in far fewer.
SILENCE_PATIENCE_FRAMES = 2048


class PacketFeed(DataFeed):
    """It never makes a transmitter wait. The arguments are those of ``packet_sender``.

    Attributes:
        is_over: from ``end_when_sent``: whether the run ends before a frame.
        emptied_at: once that is set and all has been sent, the frame after the last packet.
    """

    def __init__(
        self,
        block: Block,
        frame: FrameFormat,
        user: int,
        direction: str,
        mcs: str,
        *,
        codec: Codec | None,
        queue_bytes: int,
        settling_frames: int,
    ) -> None:
        codec = fec_codec() if codec is None else codec
        self.encoder = PacketEncoder(
            frame, user, SCHEMES[0].name, codec, direction=direction, queue_bytes=queue_bytes
        )
        self._block, self._user = block, user
        self._settling = settling_frames
        self._sources: deque[Iterator[bytes]] = deque()
        self.is_over: Callable[[int], bool] | None = None
        self.set_mcs(mcs)
        self.begin()

    def set_mcs(self, mcs: str) -> None:
        self._auto = checks.choice("mcs", mcs, (*BY_NAME, AUTO)) == AUTO
        self._unanswered = 0.0
        self.encoder.scheme = BY_NAME.get(mcs, SCHEMES[0])

    def follow(self, scheme: Scheme) -> None:
        """Takes the receiver's choice."""
        self._unanswered = -math.inf
        if self._auto and scheme != self.encoder.scheme:
            self.encoder.scheme = scheme
            text = "follows the receiver's SINR to another scheme"
            self._block.report("mcs_changed", "info", text, user=self._user, mcs=scheme.name)

    def put(self, packet: bytes) -> None:
        if not self.encoder.put(packet):
            text = "the queue is full, and a packet was dropped"
            self._block.report("queue_full", "warning", text, user=self._user, count=1)

    def add_source(self, packets: Iterable[bytes]) -> None:
        """They are drawn only as the link takes them. Any thread may call this."""
        if isinstance(packets, (bytes, bytearray, str)) or not isinstance(packets, Iterable):
            raise InputError(f"packets is {shown(packets)}; it must be a list or iterator of bytes")
        self._sources.append(iter(packets))

    def begin(self) -> None:
        self.encoder.restart()
        self._next = self._settled = self._n_waited = 0
        self._sending = False
        self.emptied_at: int | None = None

    def end(self) -> None:
        self._draw(1)
        left = [operator.length_hint(source, -1) for source in list(self._sources)]
        if count := len(self.encoder.queue) + sum(max(n, 0) for n in left):
            more = ", and the rest of a file or iterator" if -1 in left else ""
            text = f"stopped with packets unsent{more}"
            self._block.report("unsent_packets", "warning", text, user=self._user, count=count)

    @property
    def ended(self) -> bool:
        return self.is_over is not None and self.is_over(self._next)

    def open(self, work: Work) -> None:
        if self.is_over is not None:
            waiting = self.encoder.queue or self._sources or self._block.has_messages("pdus")
            self.emptied_at = None if waiting else self.encoder.busy_until

    def take(self, first: int, count: int, *, active: bool, n_left: int) -> np.ndarray:
        encoder = self.encoder
        if not self._sending or first - self._next > self._settling:
            self._settled = first + self._settling
        self._next, self._sending = first + count, bool(active)
        self._watch_waiting(0 if active else count)
        if not active:
            return np.zeros((count, encoder.superframe.frame_symbols), np.complex64)
        self._draw((count + encoder.superframe.n_frames) * encoder.bytes_per_frame)
        if self._auto and self._unanswered <= FEEDBACK_PATIENCE_FRAMES < self._unanswered + count:
            text = "mcs is auto, but nothing comes on feedback, so it stays at the lowest scheme"
            self._block.report("no_feedback", "warning", text, user=self._user)
        self._unanswered += count
        return encoder.symbols(first, count, range(self._settled, first + n_left))

    def _watch_waiting(self, n_silent: int) -> None:
        before = self._n_waited
        waits = n_silent and (self.encoder.queue or self._sources)
        self._n_waited = before + n_silent if waits else 0
        if before <= SILENCE_PATIENCE_FRAMES < self._n_waited:
            text = "packets wait for a user that the plan leaves out or the station does not hear"
            self._block.report("waiting_for_user", "warning", text, user=self._user)

    def _draw(self, n_bytes: float) -> None:
        """Fills the queue up to ``n_bytes`` from the sources, while any packet would fit."""
        queue = self.encoder.queue
        while self._sources and queue.n_bytes <= min(n_bytes, queue.capacity - MIN_QUEUE_BYTES):
            try:
                packet = next(self._sources[0])
            except StopIteration:
                self._sources.popleft()
                continue
            if not isinstance(packet, (bytes, bytearray, memoryview)):
                raise InputError(f"a packet is {shown(packet)}; it must be bytes")
            self.put(bytes(packet))

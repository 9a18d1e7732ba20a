"""One user's packets in, the data symbols of its frames out."""

import numpy as np

from mmimo.core import checks
from mmimo.core.kernel import native
from mmimo.core.limits import MAX_FRAME_INDEX, MAX_USERS
from mmimo.frame import FrameFormat
from mmimo.link.constellations import points
from mmimo.packets.codec import Codec
from mmimo.packets.packet_queue import DEFAULT_QUEUE_BYTES, PacketQueue
from mmimo.packets.schemes import IDLE, Scheme, scheme_named
from mmimo.packets.superframe import Superframe


class PacketEncoder:
    """``put`` packets, and ask for the ``symbols`` of rising frames.

    Without packets it sends idle superframes. They look like any QPSK data, so the receiver's
    measurements go on, and they say how many packets have been sent.

    Attributes:
        scheme: of the superframes to come. It may change at any time, even within a packet.
        busy_until: the frame after the last one that was given a part of a packet.
    """

    def __init__(
        self,
        frame: FrameFormat,
        user: int,
        mcs: str,
        codec: Codec,
        *,
        direction: str = "uplink",
        queue_bytes: int = DEFAULT_QUEUE_BYTES,
    ) -> None:
        self.superframe = Superframe(frame, direction, codec)
        self.user = checks.integer("user", user, 0, MAX_USERS - 1)
        self.scheme = scheme_named(mcs)
        self.queue = PacketQueue(self.user, queue_bytes)
        self._scrambler = self.superframe.scrambler(self.user)
        self._headers = self.superframe.header_words * self.superframe.header_cover(self._scrambler)
        self._idle: tuple[int, np.ndarray] | None = None
        self.restart()

    @property
    def bytes_per_frame(self) -> float:
        """What the scheme carries. Each packet takes 11 bytes more than its length."""
        return self.superframe.code_word(self.scheme).n_bytes / self.superframe.n_frames

    def restart(self) -> None:
        """The frames' indices start anew. The queue and its sequence numbers stay."""
        self._begun: tuple[int, np.ndarray] | None = None
        self.busy_until = 0

    def put(self, packet: bytes) -> bool:
        """Queues 1 to 65,535 bytes. False if the queue is full."""
        return self.queue.put(packet)

    def symbols(self, first: int, count: int, usable: range = range(MAX_FRAME_INDEX)) -> np.ndarray:
        """Unit-power symbols for ``count`` frames from ``first`` on, (count, symbols a frame).

        Only superframes that lie wholly within the ``usable`` frames carry packets.
        """
        size = self.superframe.n_frames
        starts = range(first - first % size, first + count, size)
        superframes = np.empty((len(starts), self.superframe.n_symbols), np.complex64)
        scheme, rows, data = self.scheme, [], []
        for row, start in enumerate(starts):
            if start < first and self._begun is not None and self._begun[0] == start:
                superframes[row] = self._begun[1]
            elif self.queue and max(first, usable.start) <= start <= usable.stop - size:
                rows.append(row)
                data.append(self.queue.take(self.superframe.code_word(scheme).n_bytes))
                self.busy_until = start + size
            else:
                superframes[row] = self._idle_symbols()
        if rows:
            superframes[rows] = self._modulate(scheme, data)
        if size > 1 and starts:
            self._begun = starts[-1], superframes[-1].copy()
        return self.superframe.to_frames(superframes)[first % size :][:count]

    def _idle_symbols(self) -> np.ndarray:
        if self._idle is None or self._idle[0] != self.queue.n_begun:
            self._idle = self.queue.n_begun, self._modulate(IDLE, [self.queue.idle_record()])[0]
        return self._idle[1]

    def _modulate(self, scheme: Scheme, data: list[bytes]) -> np.ndarray:
        superframe = self.superframe
        rows = np.frombuffer(b"".join(data), np.uint8).reshape(len(data), -1)
        coded, sources = (
            superframe.codec.encode(rows, scheme.rate),
            superframe.code_word(scheme).sources,
        )
        symbols = np.empty((len(data), superframe.n_symbols), np.complex64)
        native.map_bits(coded, sources, self._scrambler, points(scheme.constellation), symbols)
        symbols[:, superframe.header] = self._headers[scheme.word]
        return symbols

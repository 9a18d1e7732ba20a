"""What has arrived from one user, what has not, and what there is to say about it."""

from typing import NamedTuple

import numpy as np

from mmimo.packets.adaptation import SchemeChooser
from mmimo.packets.reassembly import make_reassembler
from mmimo.packets.records import FORMAT_VERSION
from mmimo.packets.schemes import IDLE, Scheme

# Superframes without anything intact, after which a user counts as undecodable.
PATIENCE = 32


class Packet(NamedTuple):
    user: int
    data: bytes
    sequence: int  # counts the user's packets from 0, modulo 2^24
    frame_index: int  # of the last frame of the superframe in which it ends
    sinr_db: float  # there: the harmonic mean over the subcarriers
    mcs: str


class Event(NamedTuple):
    """The fields of a ``status`` message."""

    event: str
    level: str
    text: str
    user: int
    frame_index: int
    count: int | None = None  # type: ignore[assignment]


class Feedback(NamedTuple):
    """The scheme that a user should send with."""

    user: int
    mcs: str
    sinr_db: float
    frame_index: int


class Decoded(NamedTuple):
    packets: list[Packet]
    events: list[Event]
    feedback: list[Feedback]


class UserLink:
    """Takes one user's superframes in turn, and adds to a ``Decoded``.

    Attributes:
        n_packets, n_bytes: delivered.
        n_lost: packets that the user sent and that will never be delivered.
        chooses_schemes: whether it works out ``Feedback``.
    """

    def __init__(self, user: int) -> None:
        self.user = user
        self.n_packets = self.n_bytes = self.n_lost = 0
        self.chooses_schemes = True
        self._reassembler = make_reassembler(user)
        self._chooser = SchemeChooser()
        self._n_restarts = self._n_failures = 0
        self._complained = False

    def receive(
        self,
        frame: int,
        scheme: Scheme,
        data: bytes,
        sinr_db: float,
        sinr: np.ndarray,
        out: Decoded,
    ) -> None:
        """A superframe with a header. ``sinr`` is that of each of its subcarriers."""
        reassembler, before = self._reassembler, self._reassembler.n_intact
        if scheme == IDLE:
            reassembler.interrupt()
        name = scheme.name
        for sequence, payload in reassembler.feed(data):
            out.packets.append(Packet(self.user, payload, sequence, frame, sinr_db, name))
            self.n_packets += 1
            self.n_bytes += len(payload)
        if n_intact := reassembler.n_intact - before:
            self._succeed(frame, out)
        elif scheme == IDLE and reassembler.is_record(data):
            text = f"the user's packets are not of format version {FORMAT_VERSION}; update gr-mmimo"
            self._complain("unknown_format", text, frame, out)
        elif not reassembler.n_open:
            self._fail(frame, out)
        damaged = self._count_losses(frame, out)
        if self.chooses_schemes and (
            choice := self._chooser.observe(sinr, scheme, damaged, n_intact)
        ):
            out.feedback.append(Feedback(self.user, choice.name, sinr_db, frame))

    def miss(self, frame: int, out: Decoded) -> None:
        """A superframe came, and had no header."""
        self.interrupt(frame, out)
        self._fail(frame, out)

    def interrupt(self, frame: int, out: Decoded) -> None:
        """A superframe did not come."""
        self._reassembler.interrupt()
        self._count_losses(frame, out)
        self._chooser.excuse_next_loss()

    def finish(self, frame: int, out: Decoded) -> None:
        self.interrupt(frame, out)
        if self._n_failures:
            text = "the user's last frames could not be decoded, so packets in them are not counted"
            self._complain("undecodable", text, frame, out)

    def _succeed(self, frame: int, out: Decoded) -> None:
        if self._complained:
            out.events.append(
                Event("decodable", "info", "the user's frames decode", self.user, frame)
            )
        if self._reassembler.n_restarts > self._n_restarts:
            text = "the user's sequence numbers began anew"
            out.events.append(Event("user_restarted", "info", text, self.user, frame))
        self._n_restarts, self._n_failures = self._reassembler.n_restarts, 0
        self._complained = False

    def _fail(self, frame: int, out: Decoded) -> None:
        self._n_failures += 1
        if self._n_failures == PATIENCE:
            text = (
                "nothing decodes: the user is absent, sends no packet format, or needs a lower mcs"
            )
            self._complain("undecodable", text, frame, out)

    def _complain(self, event: str, text: str, frame: int, out: Decoded) -> None:
        if not self._complained:
            self._complained = True
            out.events.append(Event(event, "warning", text, self.user, frame))

    def _count_losses(self, frame: int, out: Decoded) -> int:
        if count := self._reassembler.n_lost - self.n_lost:
            self.n_lost += count
            text = "packets were damaged or their frames were lost"
            out.events.append(Event("lost_packets", "warning", text, self.user, frame, count))
        return count

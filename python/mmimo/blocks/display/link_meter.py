"""Keeps what a window shows of a link. It needs no Qt."""

import threading
import time
from typing import Any, NamedTuple

import numpy as np
import pmt

from mmimo.blocks.base.block import Block
from mmimo.blocks.base.buffers import Port, Work
from mmimo.blocks.base.messages import from_message
from mmimo.blocks.base.wires import OneWire, user_ports
from mmimo.blocks.streams.frame_ports import channel_port
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_FRAME_INDEX
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.setting import check_antennas, check_plan_fits
from mmimo.waveform.delay_profile import delay_profile

SYMBOLS_SHOWN = 400
FRAMES_AVERAGED = 100
# So long without a packet is a goodput of zero. A decoder may lag by most of it.
SILENT_FRAMES = 200
# H is large, so it is copied no more often than a window is drawn.
COPY_SECONDS = 0.2
WHERE = "user", "port"


class Warned(NamedTuple):
    """One kind of warning, in its latest words."""

    text: str
    times: int
    last_frame: int


class Reading(NamedTuple):
    """What has no input, or has not come yet, is None. All is linear.

    Attributes:
        symbols: each user's latest, (K, any).
        sinr, error, goodput: (K,). Goodput is in bits for each sample's time.
        profiles: the mean power over the antennas at each of ``delays``, (K, delays). Without
            OFDM it is the power at each antenna, (K, M).
    """

    frames: int
    symbols: np.ndarray | None
    sinr: np.ndarray | None
    error: np.ndarray | None
    goodput: np.ndarray | None
    delays: np.ndarray | None
    profiles: np.ndarray | None
    warnings: list[Warned]


class link_meter(Block):
    """Inputs: the K users' symbols; then, each optional, SINR, H, and an ``error_probe``'s error.

    Message inputs: ``pdus`` of a packet decoder, and ``events``, for any blocks' ``status``.
    It takes whatever has come on each, so it never holds a flowgraph up.
    """

    def __init__(
        self, plan: PilotPlan, frame: FrameFormat, n_antennas: int, *, one_wire: OneWire = True
    ) -> None:
        check_plan_fits(plan, frame)
        self.frame, self.n_antennas = frame, check_antennas(n_antennas, frame)
        self.n_users = n_users = plan.n_users
        each, channel = Port((n_users,), np.float32), channel_port(frame, self.n_antennas, n_users)
        inputs = [*user_ports(n_users, one_wire), each, channel, each]
        super().__init__(inputs, [], min_inputs=n_users)
        self._lock = threading.Lock()
        self.listen("pdus", self._count_packet)
        self.listen("events", self._note_event)
        self.begin()

    def begin(self) -> None:
        with self._lock:
            self._n_symbols, self._copied_at = 0, -COPY_SECONDS
            self._symbols = np.empty((self.n_users, 0), np.complex64)
            self._sinr = self._error = np.empty((0, self.n_users), np.float32)
            self._h: np.ndarray | None = None
            self._bits: dict[int, np.ndarray] = {}  # each user's, by frame index
            self._last_packet_at = 0
            self._warnings: dict[tuple[Any, ...], Warned] = {}

    def needs(self, n_inputs: int) -> list[int]:
        return [0] * n_inputs

    def process(self, work: Work) -> None:
        n_users = self.n_users
        count = min(work.available[:n_users])
        latest = [work.input(user)[:count][-SYMBOLS_SHOWN:] for user in range(n_users)]
        others = [work.input(port) for port in range(n_users, len(work.inputs))]
        sinr, h, error = others + [self._sinr[:0]] * (3 - len(others))
        with self._lock:
            self._n_symbols += count
            self._symbols = np.hstack([self._symbols, latest])[:, -SYMBOLS_SHOWN:]
            self._sinr = np.vstack([self._sinr, sinr])[-FRAMES_AVERAGED:]
            self._error = np.vstack([self._error, error])[-FRAMES_AVERAGED:]
            if len(h) and time.monotonic() > self._copied_at + COPY_SECONDS:
                self._h, self._copied_at = h[-1].copy(), time.monotonic()
        for port, available in enumerate(work.available):
            self.gateway.consume(port, count if port < n_users else available)

    def read(self) -> Reading:
        """The state of the link now. Any thread may call this."""
        with self._lock:
            frames, symbols, h = self._frames, self._symbols, self._h
            sinr, error = _mean(self._sinr), _mean(self._error)
            goodput, warnings = self._goodput(), list(self._warnings.values())
        delays = profiles = None
        if h is not None and self.frame.fft_size is None:
            profiles = abs(h.T) ** 2
        elif h is not None:
            delays, profiles = delay_profile(self.frame, h)
        shown = symbols if symbols.size else None
        return Reading(frames, shown, sinr, error, goodput, delays, profiles, warnings)

    @property
    def _frames(self) -> int:
        return self._n_symbols // max(self.frame.n_uplink * self.frame.n_carriers, 1)

    def _goodput(self) -> np.ndarray | None:
        """By the packets' own frame indices, since they come in bursts and behind the symbols."""
        if not self._bits:
            return None
        if len(self._bits) == 1 or self._frames > self._last_packet_at + SILENT_FRAMES:
            return np.zeros(self.n_users)
        first, newest = min(self._bits), max(self._bits)
        bits = np.sum([bits for index, bits in self._bits.items() if index > first], axis=0)
        return bits / ((newest - first) * self.frame.n_samples)

    def _count_packet(self, pdu: Any) -> None:
        if not (pmt.is_pair(pdu) and pmt.is_dict(pmt.car(pdu)) and pmt.is_u8vector(pmt.cdr(pdu))):
            raise InputError("it is not a PDU of bytes")
        user, index = (
            checks.integer(name, _field(pdu, name), 0, most)
            for name, most in (("user", self.n_users - 1), ("frame_index", MAX_FRAME_INDEX))
        )
        with self._lock:
            if index not in self._bits:
                near = {f: b for f, b in self._bits.items() if abs(f - index) <= FRAMES_AVERAGED}
                self._bits = near | {index: np.zeros(self.n_users)}
            self._bits[index][user] += 8 * pmt.length(pmt.cdr(pdu))
            self._last_packet_at = self._frames

    def _note_event(self, message: Any) -> None:
        fields = from_message(message)
        if fields.get("level") not in ("warning", "error"):
            return
        place = "".join(f"{name} {fields[name]}: " for name in WHERE if name in fields)
        key = str(fields.get("event")), place
        with self._lock:
            before = self._warnings.pop(key, Warned("", 0, 0))
            times = before.times + int(fields.get("count", 1))
            self._warnings[key] = Warned(f"{place}{fields.get('text')}", times, self._frames)


def _field(pdu: Any, name: str) -> Any:
    return pmt.to_python(pmt.dict_ref(pmt.car(pdu), pmt.intern(name), pmt.PMT_NIL))


def _mean(frames: np.ndarray) -> np.ndarray | None:
    finite = frames[np.isfinite(frames).all(axis=1)]
    return finite.mean(axis=0) if len(finite) else None

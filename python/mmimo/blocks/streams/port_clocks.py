"""Each input port's place in time, from gr-uhd's ``rx_time``, ``rx_rate`` and ``rx_freq`` tags."""

import math
from collections import deque
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import pmt

from mmimo.blocks.base.block import Block
from mmimo.blocks.base.buffers import Work
from mmimo.core.checks import InputError
from mmimo.core.kernel import native
from mmimo.core.limits import MAX_FRAME_INDEX
from mmimo.core.timeline import Fractions, as_fractions, exact_tick, nearest, off_grid, time_of
from mmimo.waveform.ofdm import PortBuffers

RX_TIME, RX_RATE, RX_FREQ = (pmt.intern(key) for key in ("rx_time", "rx_rate", "rx_freq"))
# How gr-uhd's source signs its tags, and the tag that says so on one wire.
USRP_SOURCE = "usrp_source"
FROM_RADIO = pmt.intern("from_radio")
MAX_UNTIMED_SAMPLES = 1 << 22


def time_tag(tick: int | Fraction, rate: float) -> Any:
    """The value of an ``rx_time`` or ``tx_time`` tag."""
    seconds, fraction = time_of(tick, rate)
    return pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))


@dataclass
class _Port:
    rate: float | None
    first_rate: float | None = None  # ports hear of a later change at different moments
    frequency: float | None = None
    exact_shift: Fraction | None = None  # tick minus item offset, at the newest gap
    newest_fraction: float = 0.0


class PortClocks:
    """Shows M sample streams as one window of ticks, ``lo`` to ``hi``, that no port has a gap in.

    A tick is a sample's number since device time zero. In each work call: ``open``; then ``read``
    from the window and ``release`` it, again as long as that returns True; then ``close``.

    Nearly always the ports are *in step*: all buffers begin at the same tick, and hold no gap. The
    window then says all, and each port's own item counts are worked out only when a gap comes.

    Args:
        tags: "required"; "ignored", so that the first sample is tick 0; or "optional", which
            uses them if every port's first sample has one.
        rate: the sample rate, for streams without ``rx_rate``.

    Attributes:
        retunes: the tick of each retune seen. The owner removes them.
        restarted: set when time ran backwards. The owner clears it.
        from_radio: whether a radio's block has written an ``rx_time``.
    """

    def __init__(self, block: Block, n_ports: int, tags: str, rate: float | None = None) -> None:
        self._block, self._gateway, self._tags = block, block.gateway, tags
        self._ports = [_Port(rate) for _ in range(n_ports)]
        self._consumed = np.zeros(n_ports, np.int64)
        self._position = self._consumed.copy()
        self._end = self._consumed.copy()
        self._shift = self._consumed.copy()
        self._stop = self._consumed.copy()
        self._scanned = [0] * n_ports  # the items whose tags have been read
        self._common_start: int | None = None  # the buffers' first tick, while in step
        self._shifts_in_step: list[int] = []
        self._buffers: PortBuffers | None = None
        self._timed = np.full(n_ports, tags != "required")
        self._breaks: dict[int, deque[tuple[int, int]]] = {}  # port: (item offset, new shift)
        self._fractions: Fractions = None
        self._coming_fractions: dict[int, deque[tuple[int, float]]] = {}  # by item offset, too
        self._needs = [1] * n_ports
        self._rewinding = False
        self._integers = block.input_wiring.ports[0].dtype == np.int16
        self.retunes: list[int] = []
        self.restarted = self.from_radio = False
        self.lo = self.hi = 0

    @property
    def rate(self) -> float | None:
        return self._ports[0].rate

    @property
    def frequency(self) -> float | None:
        return self._ports[0].frequency

    @property
    def timed(self) -> bool:
        """Whether ticks are device time, and not just a count."""
        return self._tags == "required"

    @property
    def needs(self) -> list[int]:
        return self._needs

    def open(self, work: Work) -> bool:
        """Reads the new tags. False means that some port's time is not known yet."""
        self._work, self._buffers = work, None
        if self._tags == "optional":
            if not all(work.available):
                return False
            self._choose_tags()
        self._scan_tags(work.available)
        if (start := self._common_start) is not None:
            if not self._breaks:
                self.hi = start + min(work.available)
                return True
            self._consumed, self._common_start = start - self._shift, None
            self._position = self._consumed.copy()
        self._end = self._consumed + work.available
        if not self._timed.all() and not self._find_first_times():
            return False
        self._update_window()
        return True

    def read(self, starts: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Copies the samples from each tick in ``starts`` to ``out``, (F, M, length).

        Returns each frame's largest real or imaginary part, which is not finite if a sample is not.
        """
        buffers, available, offsets, integers = self.buffers
        return native.gather(buffers, available, offsets, starts, out, integers)

    @property
    def buffers(self) -> PortBuffers:
        if self._buffers is None:
            start, available = self._common_start, np.array(self._work.available, np.int64)
            offsets = np.empty(len(available), np.int64)
            offsets[:] = -self._shift - self._consumed if start is None else -start
            self._buffers = PortBuffers(self._work.inputs, available, offsets, self._integers)
        return self._buffers

    @property
    def exhausted(self) -> bool:
        """Whether some port has no item left in this work call."""
        if self._common_start is not None:
            return self.lo >= self.hi
        return bool((self._position >= self._end).any())

    def fractions_from(self, tick: int) -> tuple[Fractions, int]:
        """As ``Window``'s. Radios start, and start again after an overflow, off the grid."""
        until = self.hi
        if not self._coming_fractions:
            return self._fractions, until
        fractions = list(self._fractions or [0.0] * len(self._ports))
        for port, coming in list(self._coming_fractions.items()):
            shift = int(self._shift[port])
            while coming and coming[0][0] + shift <= tick:
                fractions[port] = coming.popleft()[1]
            if coming:
                until = min(until, coming[0][0] + shift)
            else:
                del self._coming_fractions[port]
        self._fractions = as_fractions(fractions)
        return self._fractions, until

    def release(self, keep_from: int, wanted_until: int) -> bool:
        """Lets go of the ticks before ``keep_from``, and asks for those before ``wanted_until``.

        A port that has a gap before that skips it. Then the window has moved, and this is True.
        """
        if self._common_start is not None:
            self.lo = min(max(keep_from, self.lo), self.hi)
            self._rewinding &= self.hi <= self.lo
            need = 1 if self.lo < keep_from else max(wanted_until - self.lo, 0)
            self._needs = [need] * len(self._ports)
            return False
        self._position = np.clip(keep_from - self._shift, self._position, self._stop)
        jumped = False
        for port, breaks in list(self._breaks.items()):
            offset, shift = breaks[0]
            backwards = shift < self._shift[port]
            if offset + self._shift[port] < wanted_until or (backwards and self._rewinding):
                self.restarted |= bool(backwards)
                self._rewinding |= bool(backwards)
                self._jump(port)
                jumped = True
        self._update_window()
        self._rewinding &= self.hi <= self.lo
        # A port that is far behind cannot hold all that is wanted, but it can drop what it has.
        behind = self._position + self._shift < keep_from
        needs = np.where(behind, 1, wanted_until - self._shift - self._position)
        needs[list(self._breaks)] = 0
        self._needs = np.maximum(needs, 0).tolist()
        return jumped

    def close(self) -> None:
        if self._common_start is None:
            self._consume((self._position - self._consumed).tolist())
            self._consumed = self._position.copy()
            self._fall_in_step()
        else:
            self._consume([self.lo - self._common_start] * len(self._ports))
            self._common_start = self.lo
        for port, coming in self._coming_fractions.items():  # in case that nobody asks for them
            while len(coming) > 1 and coming[1][0] <= self._consumed_of(port):
                coming.popleft()

    def starved_ports(self, work: Work) -> list[int]:
        return [m for m, need in enumerate(self._needs) if work.available[m] < need]

    def spread(self) -> tuple[int, int]:
        """The port that is furthest behind the others, and by how many samples."""
        if self._common_start is not None:
            return 0, 0
        ticks = self._position + self._shift
        return int(ticks.argmin()), int(ticks.max() - ticks.min())

    def _consume(self, counts: list[int]) -> None:
        if 1 < len(counts) == counts.count(counts[0]):  # a lone port may have others beside it
            self._gateway.consume_each(counts[0])
        else:
            for port, count in enumerate(counts):
                self._gateway.consume(port, count)

    def _consumed_of(self, port: int) -> int:
        if self._common_start is None:
            return int(self._consumed[port])
        return self._common_start - self._shifts_in_step[port]

    def _fall_in_step(self) -> None:
        if self._tags != "optional" and not self._breaks and self._timed.all():
            ticks = self._consumed + self._shift
            if (ticks == self.lo).all():
                self._common_start, self._shifts_in_step = self.lo, self._shift.tolist()

    def _scan_tags(self, available: list[int]) -> None:
        get_tags, scanned = self._gateway.get_tags_in_range, self._scanned
        for port in range(len(available) if self.timed else 1):
            begin, end = scanned[port], self._consumed_of(port) + available[port]
            if end > begin:
                scanned[port] = end
                if tags := get_tags(port, begin, end):
                    self._read_tags(port, tags)

    def _choose_tags(self) -> None:
        def has(port: int, key: Any) -> bool:
            return bool(self._gateway.get_tags_in_range(port, 0, 1, key))

        ports = range(len(self._ports))
        usable = all(has(m, RX_TIME) and (self.rate or has(m, RX_RATE)) for m in ports)
        self._tags = "required" if usable else "ignored"
        self._timed[:] = not usable

    def _update_window(self) -> None:
        self._stop = self._end.copy()
        for port, breaks in self._breaks.items():
            self._stop[port] = breaks[0][0]
        self.lo = int((self._position + self._shift).max())
        self.hi = int((self._stop + self._shift).min())

    def _jump(self, port: int) -> None:
        self._position[port], self._shift[port] = self._breaks[port].popleft()
        self._buffers = None
        if not self._breaks[port]:
            del self._breaks[port]

    def _find_first_times(self) -> bool:
        for port in np.flatnonzero(~self._timed).tolist():
            before = self._position[port]
            if port in self._breaks:
                self._jump(port)
                self._timed[port] = True
            else:
                self._position[port] = self._end[port]
            if before == 0 and self._position[port] > 0:
                text = "samples came without rx_time and rx_rate tags, and are dropped"
                self._block.report("missing_time", "warning", text, port=port)
            given_up = self._position[port] > MAX_UNTIMED_SAMPLES or (
                self._block.stalled and self._position[port] == before > 0
            )
            if given_up and not self._timed[port]:
                raise InputError(
                    f"port {port} has no rx_time and rx_rate tags, which timing by clock needs"
                )
        self._needs = (~self._timed).astype(int).tolist()
        rates = {port.first_rate for port in self._ports}
        if self._timed.all() and len(rates) > 1:
            raise InputError(f"the ports have different sample rates: {rates}")
        return bool(self._timed.all())

    def _read_tags(self, index: int, tags: list[Any]) -> None:
        port = self._ports[index]
        by_offset: dict[int, dict[str, Any]] = {}
        for tag in tags:
            if pmt.is_symbol(tag.key):
                by_offset.setdefault(tag.offset, {})[pmt.symbol_to_string(tag.key)] = tag.value
                if pmt.eq(tag.key, RX_TIME):
                    self.from_radio |= pmt.write_string(tag.srcid).startswith(USRP_SOURCE)
        for offset, values in sorted(by_offset.items()):
            retuned = "retune" in values
            self.from_radio |= "from_radio" in values
            if "rx_rate" in values:
                rate = _number("rx_rate", values["rx_rate"], index)
                retuned |= port.exact_shift is not None and rate != port.rate
                port.rate = rate
            if "rx_freq" in values:
                frequency = _number("rx_freq", values["rx_freq"], index)
                retuned |= port.frequency not in (None, frequency)
                port.frequency = frequency
            if "rx_time" in values and port.rate:
                self._read_time(index, offset, _tick(values["rx_time"], port.rate, index))
            if retuned:
                breaks = self._breaks.get(index)
                shift = breaks[-1][1] if breaks else int(self._shift[index])
                self.retunes.append(offset + shift)

    def _read_time(self, index: int, offset: int, tick: Fraction) -> None:
        port = self._ports[index]
        port.first_rate = port.first_rate or port.rate
        shift, before = tick - offset, port.exact_shift
        if before is None or abs(shift - before) >= Fraction(1, 2):
            port.exact_shift = shift
            if self.timed:
                self._breaks.setdefault(index, deque()).append((offset, nearest(shift)))
            elif before is not None:
                text = 'rx_time shows a gap, which this timing cannot follow; use timing="clock"'
                self._block.report("gap_ignored", "warning", text, port=index)
        fraction = off_grid(shift, nearest(port.exact_shift or Fraction(0)))
        if self.timed and fraction != port.newest_fraction:
            port.newest_fraction = fraction
            self._coming_fractions.setdefault(index, deque()).append((offset, fraction))


def _number(key: str, value: Any, port: int) -> float:
    if pmt.is_real(value) or pmt.is_integer(value):
        number = pmt.to_double(value)
        if math.isfinite(number) and (number > 0 or key != "rx_rate"):
            return float(number)
    raise InputError(f"port {port} has an {key} tag of {pmt.write_string(value)}")


def _tick(value: Any, rate: float, port: int) -> Fraction:
    if pmt.is_tuple(value) and pmt.length(value) == 2:
        seconds, fraction = pmt.tuple_ref(value, 0), pmt.tuple_ref(value, 1)
        if pmt.is_uint64(seconds) or (pmt.is_integer(seconds) and pmt.to_long(seconds) >= 0):
            tick = exact_tick(pmt.to_uint64(seconds), _number("rx_time", fraction, port), rate)
            if 0 <= tick < MAX_FRAME_INDEX // 2:
                return tick
    raise InputError(
        f"port {port} has an rx_time tag of {pmt.write_string(value)}; "
        "it must be a time as (uint64 seconds, double fraction)"
    )

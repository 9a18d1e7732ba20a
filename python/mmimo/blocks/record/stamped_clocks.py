"""Port clocks that also say where in the window each tag lies, which a recorder must store."""

from collections import deque
from fractions import Fraction
from itertools import groupby
from typing import Any, NamedTuple

import pmt

from mmimo.blocks.base.block import Block
from mmimo.blocks.streams.port_clocks import RX_TIME, PortClocks
from mmimo.core.timeline import exact_tick, nearest, time_of


class _Note(NamedTuple):
    """One port's state from an item on."""

    offset: int
    time: tuple[int, float] | None
    rate: float | None
    frequency: float | None
    retuned: bool


class StampedClocks(PortClocks):
    """In each work call: ``open``; then ``stamp``, ``read`` and ``step`` in turn; ``close``."""

    def __init__(self, block: Block, n_ports: int, tags: str, rate: float | None) -> None:
        super().__init__(block, n_ports, tags, rate)
        self._notes: dict[int, deque[_Note]] = {}
        self._frequencies: list[float | None] = [None] * n_ports
        self._retuned = False

    def stamp(self) -> tuple[int, dict[str, Any]]:
        """How many ticks from ``lo`` have no tag among them, and ``RecordingWriter.write``'s
        arguments for the first. Call only while ``lo < hi``.
        """
        end, news, time, rate = self.hi, False, None, None
        for port in sorted(self._notes):
            notes, shift = self._notes[port], int(self._shift[port])
            while notes and notes[0].offset + shift <= self.lo:
                note, news = notes.popleft(), True
                self._frequencies[port], rate = note.frequency, note.rate
                self._retuned |= note.retuned
                if time is None and self.timed and note.offset + shift == self.lo:
                    time = note.time
            if notes:
                end = min(end, notes[0].offset + shift)
            else:
                del self._notes[port]
        if not news:
            return end - self.lo, {}
        if time is not None and rate and nearest(exact_tick(*time, rate)) != self.lo:
            time = time_of(Fraction(self.lo), rate)  # under half a sample off, which is no gap
        frequency = self._frequencies[:] if self.timed else self._frequencies[0]
        fields: dict[str, Any] = {"time": time, "sample_rate": rate, "frequency": frequency}
        if self.timed:
            fields["fractions"] = self.fractions_from(self.lo)[0] or 0.0
        retuned, self._retuned = self._retuned, False
        return end - self.lo, {**fields, "retune": retuned}

    def step(self, done: int) -> bool:
        """Lets go of ``done`` ticks. False when a port has nothing left.

        No port skips a gap before all have an item beyond it. Otherwise one whose clock was set
        back would drop its samples to catch up with the others' old time.
        """
        self.release(self.lo + done, 0)
        if self.exhausted:
            return False
        return self.lo < self.hi or self.release(self.lo, self.lo + 1)

    def _read_tags(self, index: int, tags: list[Any]) -> None:
        port = self._ports[index]
        for offset, group in groupby(sorted(tags, key=_offset), key=_offset):
            here, before = list(group), (port.rate, port.frequency)
            super()._read_tags(index, here)
            times = [tag.value for tag in here if port.rate and pmt.eq(tag.key, RX_TIME)]
            time = _seconds_and_fraction(times[-1]) if times else None
            if time or self.retunes or before != (port.rate, port.frequency):
                note = _Note(offset, time, port.rate, port.frequency, bool(self.retunes))
                self._notes.setdefault(index, deque()).append(note)
            self.retunes.clear()


def _offset(tag: Any) -> int:
    return int(tag.offset)


def _seconds_and_fraction(value: Any) -> tuple[int, float]:
    return int(pmt.to_uint64(pmt.tuple_ref(value, 0))), pmt.to_double(pmt.tuple_ref(value, 1))

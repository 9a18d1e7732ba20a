"""M sample streams onto one wire, aligned in time."""

from fractions import Fraction
from typing import Any

import numpy as np
import pmt

from mmimo.blocks.base.block import Block
from mmimo.blocks.base.buffers import Work, samples_per_buffer
from mmimo.blocks.base.rewirer import pieces
from mmimo.blocks.base.sample_formats import holds_integers, sample_port
from mmimo.blocks.base.wires import antenna_ports
from mmimo.blocks.receive.port_health import PortHealth
from mmimo.blocks.record.stamped_clocks import StampedClocks
from mmimo.blocks.streams.frames import RETUNE
from mmimo.blocks.streams.port_clocks import FROM_RADIO, RX_FREQ, RX_RATE, RX_TIME, time_tag
from mmimo.core import checks
from mmimo.core.kernel import native
from mmimo.core.limits import MAX_ANTENNAS


class antenna_joiner(Block):
    """Joins streams that start at different times, or have gaps of their own, as radios do.

    The wire gets the samples that all ports have, by their ``rx_time``. A gap in one port becomes
    a gap in all. Each port's frequency and fraction of a sample stay with it. Streams without
    ``rx_time`` are joined as they come, and tags other than gr-uhd's are dropped.

    Args:
        sample_rate: in Hz, for streams that have ``rx_time`` but no ``rx_rate``.
        sample_format: "fc32", or "sc16" for pairs of int16, on both sides.
    """

    patience_seconds = 1.0

    def __init__(
        self, n_antennas: int, *, sample_rate: float | None = None, sample_format: str = "fc32"
    ) -> None:
        self._n_antennas = checks.integer("n_antennas", n_antennas, 1, MAX_ANTENNAS)
        self._rate = None if sample_rate is None else checks.level("sample_rate", sample_rate)
        port = sample_port(sample_format)
        super().__init__([port] * self._n_antennas, antenna_ports(self._n_antennas, True, port))
        self._integers = holds_integers(port)
        self.reserve_input(samples_per_buffer(self._n_antennas) // 2)
        self.reserve_output(samples_per_buffer(self._n_antennas))

    def begin(self) -> None:
        self._clocks = StampedClocks(self, self._n_antennas, "optional", self._rate)
        self._health = PortHealth(self, self._n_antennas, None)

    def process(self, work: Work) -> None:
        clocks = self._clocks
        self._health.check_flow(work, clocks)
        self._written = 0
        if clocks.open(work):
            while self._written < work.space and clocks.step(self._join(work)):
                pass
            self._health.check_clocks(clocks)
        clocks.close()
        for lane in range(self._n_antennas):
            self.gateway.produce(lane, self._written)

    def _join(self, work: Work) -> int:
        clocks = self._clocks
        if clocks.lo >= clocks.hi:
            return 0
        count, stamp = clocks.stamp()
        if stamp:
            self._tag(stamp)
        count = min(count, work.space - self._written)
        for done, piece in pieces(self._n_antennas, count):
            clocks.read(np.array([clocks.lo + done]), piece)
            rest = [work.output(lane)[self._written + done :] for lane in range(self._n_antennas)]
            native.scatter(piece, 0, piece.shape[2], rest, self._integers)
        self._written += count
        return count

    def _tag(self, stamp: dict[str, Any]) -> None:
        clocks, lanes = self._clocks, self._n_antennas
        offset = self.gateway.nitems_written(0) + self._written
        fractions = np.broadcast_to(stamp.get("fractions", 0.0), lanes).tolist()
        frequencies = np.broadcast_to(np.array(stamp["frequency"], object), lanes)
        for lane, (fraction, frequency) in enumerate(zip(fractions, frequencies, strict=True)):
            tags = [(RETUNE, pmt.PMT_T)] if stamp["retune"] else []
            if clocks.timed and (rate := stamp["sample_rate"]):
                tick = max(clocks.lo + Fraction(fraction), Fraction(0))
                tags += [(RX_TIME, time_tag(tick, rate)), (RX_RATE, pmt.from_double(rate))]
                tags += [(FROM_RADIO, pmt.PMT_T)] if clocks.from_radio else []
            if frequency is not None:
                tags.append((RX_FREQ, pmt.from_double(frequency)))
            for key, value in tags:
                self.gateway.add_item_tag(lane, offset, key, value)

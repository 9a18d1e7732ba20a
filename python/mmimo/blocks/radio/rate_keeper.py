"""Holds the streams of a radio whose rate is a few parts in a billion off to the nominal rate."""

import math

import pmt

from mmimo.blocks.base.block import Block
from mmimo.blocks.base.buffers import SAMPLES, Port, Work, samples_per_buffer
from mmimo.blocks.streams.port_clocks import RX_RATE, RX_TIME


class RateKeeper(Block):
    """Passes one USRP source's streams on, with ``rx_rate`` tags that say ``nominal``.

    Frames are counted from time zero, so at Unix time 0.8 ppb moves them by 1.4 s against those
    of every other radio. With the nominal rate they agree at each ``rx_time``. From there the
    streams drift by actual / nominal - 1 samples a sample. Whenever that comes to half a sample,
    one is dropped or repeated: every 167 s on a B210 at 7.68 MS/s.
    """

    def __init__(self, n_ports: int, actual: float, nominal: float, port: Port = SAMPLES) -> None:
        super().__init__([port] * n_ports, [port] * n_ports)
        self._nominal, self._fast = nominal, actual > nominal
        self._samples_per_slip = actual / abs(actual - nominal)
        self.reserve_output(samples_per_buffer(n_ports))

    def begin(self) -> None:
        self._timed_at = self._n_slips = 0  # the newest rx_time's sample, and the slips since

    def process(self, work: Work) -> None:
        ports, read = range(len(work.inputs)), self.gateway.nitems_read(0)
        count = min(*work.available, work.space)
        times = self.gateway.get_tags_in_range(0, read, read + count, RX_TIME)
        if any(tag.offset == read for tag in times):
            self._timed_at, self._n_slips = read, 0
        slip = self._timed_at + math.ceil((self._n_slips + 0.5) * self._samples_per_slip)
        if slip == read:
            self._n_slips += 1
            text = "the radio's rate is not exact, so a sample was dropped or repeated"
            self.report("sample_slip", "info", text)
            n_read, n_written = (1, 0) if self._fast else (0, 1)
        else:
            stops = [slip, *(tag.offset for tag in times if tag.offset > read)]
            n_read = n_written = min(count, min(stops) - read)
        for port in ports:
            work.output(port)[:n_written] = work.input(port)[:n_written]
            shift = self.gateway.nitems_written(port) - read
            for tag in self.gateway.get_tags_in_range(port, read, read + n_read):
                value = pmt.from_double(self._nominal) if pmt.eq(tag.key, RX_RATE) else tag.value
                self.gateway.add_item_tag(port, tag.offset + shift, tag.key, value, tag.srcid)
            self.gateway.produce(port, n_written)
        self.gateway.consume_each(n_read)

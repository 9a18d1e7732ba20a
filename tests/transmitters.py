"""Runs one transmitter in a flowgraph, and reads its bursts as a radio would."""

from fractions import Fraction

import numpy as np

from air import RATE
from flows import Messages, Sink, run, source
from gnuradio import gr


class Sent:
    def __init__(self, block, *inputs, tags=(), chunk=None, frames_of=None):
        top = gr.top_block()
        for port, items in enumerate(inputs):
            top.connect(source(items, () if port else tags, chunk), (block, port))
        self.out = Sink(top, (block, 0))
        if frames_of:
            self.received = Sink(top, (block, 1), length=frames_of.n_samples)
        self.status = Messages(top, block)
        run(top)
        self.samples = self.out.data

    @property
    def indices(self):
        return [index for _, index in self.out.tags("frame_index")]

    def ticks(self, rate=RATE):
        """Each ``tx_time`` in samples, exactly."""
        times = [time for _, time in self.out.tags("tx_time")]
        assert all(0 <= fraction < 1 for _, fraction in times)
        return [(seconds + Fraction(fraction)) * Fraction(rate) for seconds, fraction in times]

    def bursts(self, epoch=0):
        """(tick since ``epoch``, samples) of each. The length tags must leave no gap."""
        offsets, lengths = np.array(self.out.tags("packet_len"), int).reshape(-1, 2).T
        assert [*offsets, len(self.samples)] == [0, *np.cumsum(lengths)]
        assert [offset for offset, _ in self.out.tags("tx_time")] == list(offsets)
        assert all(abs(tick - round(tick)) < 1e-6 for tick in self.ticks())
        parts = zip(self.ticks(), offsets, lengths, strict=True)
        return [(round(tick) - epoch, self.samples[at : at + n]) for tick, at, n in parts]

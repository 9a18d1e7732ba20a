"""A block that waits for input is not asked over and over, and loses nothing by that."""

import numpy as np
import pytest

from flows import Sink, run, source
from gnuradio import blocks, gr
from mmimo.blocks.base.block import Block
from mmimo.blocks.base.buffers import SAMPLES

PIECE = 1000


class PieceCopier(Block):
    def __init__(self, multiple):
        super().__init__([SAMPLES], [SAMPLES])
        self.gateway.set_output_multiple(multiple)
        self.offers, self.spaces = [], []

    def forecast(self, noutput_items, ninputs):
        self.offers.append(noutput_items)
        return super().forecast(noutput_items, ninputs)

    def needs(self, n_inputs):
        return [PIECE]

    def process(self, work):
        self.spaces.append(work.space)
        count = min(work.space, PIECE)
        work.output(0)[:count] = work.input(0)[:count]
        self.gateway.consume(0, count)
        self.gateway.produce(0, count)


@pytest.mark.parametrize("multiple", [1, 10])
def test_an_offer_is_not_halved_down_to_nothing(multiple):
    top, block, samples = gr.top_block(), PieceCopier(multiple), np.arange(PIECE * 3 // 2) + 0j
    top.connect(source(samples, chunk=100), block)
    sink = Sink(top, block)
    run(top)
    assert np.array_equal(sink.data, samples[:PIECE])
    assert min(block.offers) > max(block.offers) / 8
    assert all(space % multiple == 0 for space in block.spaces)
    assert block.gateway.output_multiple() == multiple


class PairCounter(Block):
    def __init__(self):
        super().__init__([SAMPLES] * 2, [])
        self.n_pairs = self.largest_multiple = 0

    def forecast(self, noutput_items, ninputs):
        self.largest_multiple = max(self.largest_multiple, self.gateway.output_multiple())
        return super().forecast(noutput_items, ninputs)

    def process(self, work):
        self.n_pairs += min(work.available)
        self.gateway.consume_each(min(work.available))


def test_a_sink_that_waits_gets_all_of_an_input_that_ends_early():
    top, block = gr.top_block(), PairCounter()
    top.connect(source(np.zeros(4000, complex)), (block, 0))
    top.connect(source(np.zeros(30, complex), chunk=1), blocks.throttle(8, 1000), (block, 1))
    run(top)
    assert (block.n_pairs, block.largest_multiple) == (30, 1)

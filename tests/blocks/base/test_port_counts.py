"""Blocks learn their connected ports from calls that GNU Radio's main branch keeps."""

import pytest

from gnuradio import blocks, gr
from mmimo.blocks.base.block import Block
from mmimo.blocks.base.buffers import SAMPLES


class PortCounter(Block):
    def __init__(self):
        ports = [SAMPLES] * 4
        super().__init__(ports, ports, min_inputs=1, min_outputs=0)

    def begin(self):
        self.seen = (self.connected_inputs(), self.connected_outputs())
        self.finish()


@pytest.mark.parametrize("n_inputs, n_outputs", [(1, 0), (3, 1), (2, 4)])
def test_ports_are_counted_without_detail(n_inputs, n_outputs, monkeypatch):
    monkeypatch.delattr(gr.block, "detail", raising=False)
    top, counter = gr.top_block(), PortCounter()
    for port in range(n_inputs):
        top.connect(blocks.vector_source_c([0]), (counter, port))
    for port in range(n_outputs):
        top.connect((counter, port), blocks.null_sink(gr.sizeof_gr_complex))
    top.run()
    assert counter.error is None
    assert counter.seen == (n_inputs, n_outputs)

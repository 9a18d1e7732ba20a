"""Blocks that are not ours fail too. That ends their own run with the cause, and no other."""

import threading

import numpy as np
import pmt
import pytest

import mmimo
from flows import run
from gnuradio import blocks, gr, pdu
from helpers import ROOT, python


class mine(gr.sync_block):
    def __init__(self, failing):
        super().__init__("mine", [np.complex64], None)
        self.failing = failing
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self.handle)

    def reach(self, place):
        if place == self.failing:
            raise ValueError(f"a bug in {place}")
        return True

    def start(self):
        return self.reach("start")

    def stop(self):
        return self.reach("stop")

    def handle(self, message):
        self.reach("handler")

    def work(self, inputs, outputs):
        self.reach("work")
        return len(inputs[0])


def stock():
    """It throws, since the stream has no length tags."""
    return pdu.tagged_stream_to_pdu(gr.types.complex_t, "packet_len")


class Nested(gr.hier_block2):
    def __init__(self, *chain):
        super().__init__("nested", gr.io_signature(0, 0, 0), gr.io_signature(0, 0, 0))
        self.chain = chain
        self.connect(*chain)


def endless(*last):
    top = gr.top_block()
    top.nested = Nested(blocks.null_source(8), blocks.throttle(8, 1e6), *last)
    top.connect(top.nested)
    top.connect(blocks.null_source(1), blocks.throttle(1, 1e6), blocks.null_sink(1))
    return top


@pytest.mark.parametrize("place", ["start", "work", "handler", "stop"])
def test_a_users_python_block(place):
    block = mine(place)
    block.to_basic_block()._post(pmt.intern("in"), pmt.PMT_T)
    with pytest.raises(mmimo.BlockError, match=f"mine failed: .*a bug in {place}") as caught:
        run(endless(block), poll=lambda: place == "stop")
    assert isinstance(caught.value.__cause__, ValueError)


@pytest.mark.parametrize("alias", [None, "packets"])
def test_a_stock_block(alias):
    block = stock()
    if alias:
        block.set_block_alias(alias)
    with pytest.raises(mmimo.BlockError, match="tagged_stream_to_pdu failed: Missing length tag"):
        run(endless(block))


def test_a_stock_block_that_is_added_while_the_flowgraph_runs():
    top, added = endless(mine(None)), []

    def add():
        if not added:
            top.lock()
            added.append(stock())
            top.connect(blocks.null_source(8), added[0])
            top.unlock()

    with pytest.raises(mmimo.BlockError, match="Missing length tag"):
        run(top, poll=add)


def ours():
    gatherer = mmimo.frame_gatherer(mmimo.FrameFormat(1), 1)
    gatherer.process = lambda _: 1 / 0
    return gatherer, blocks.null_sink(8)


@pytest.mark.parametrize("make", [ours, lambda: [mine("work")], lambda: [stock()]])
def test_a_failure_in_a_hierarchical_block_ends_no_other_flowgraph(make):
    failed, polls = threading.Event(), []

    def poll():
        if not failed.is_set():
            with pytest.raises(mmimo.BlockError):
                run(endless(*make()))
            failed.set()
        polls.append(None)
        return len(polls) == 4

    run(endless(mine(None)), poll=poll)
    assert len(polls) == 4


@pytest.mark.parametrize(("block", "cause"), [("mine('work')", "a bug in"), ("stock()", "Missing")])
def test_a_supervised_program_exits_with_1(block, cause):
    program = "from test_foreign_failures import *\n"
    program += f"top = endless({block}); mmimo.supervise(top); top.run()"
    result = python("-c", program, env={"PYTHONPATH": f"{ROOT}/tests:{ROOT}/tests/blocks/base"})
    assert result.returncode == 1
    assert "failed: " in result.stderr and cause in result.stderr

"""A fast live source finds its buffers already in memory."""

import platform
import resource

import numpy as np
import pytest

import mmimo
from flows import run
from gnuradio import blocks, gr

N_SAMPLES = 1 << 22
LINUX = tuple(map(int, platform.release().split("-")[0].split(".")[:2]))


class FaultCounter(gr.sync_block):
    """Writes ``N_SAMPLES``, and counts the page faults that this causes."""

    def __init__(self):
        super().__init__("source", [], [np.complex64])
        self.faults = 0

    def work(self, inputs, outputs):
        count = min(len(outputs[0]), N_SAMPLES - self.nitems_written(0))
        self.faults -= resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
        outputs[0][:count] = 1
        self.faults += resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
        return count or -1


def faults_of_a_source(**options):
    top, source = gr.top_block(), FaultCounter()
    gatherer = mmimo.frame_gatherer(mmimo.FrameFormat(4, 100_000), 1, **options)
    top.connect(source, gatherer, blocks.null_sink(4 * 8))
    run(top)
    return source.faults


@pytest.mark.skipif(LINUX < (5, 14), reason="older systems cannot be asked to")
def test_a_fast_source_meets_no_page_faults():
    assert faults_of_a_source() > 500
    assert faults_of_a_source(live=True, sample_rate=20e6, max_delay=100) < 50

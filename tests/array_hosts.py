"""64 antennas on 4 hosts. Run as a script, this is one of them: NUMBER ADDRESS START."""

import sys
import time

import numpy as np
import pmt

import mmimo
from gnuradio import gr
from mmimo.blocks.base.block import Block
from mmimo.blocks.base.buffers import SAMPLES
from mmimo.blocks.streams.port_clocks import RX_RATE, RX_TIME, time_tag
from mmimo.blocks.streams.sample_writer import SampleWriter
from mmimo.studies.bench.scene import Scene

SCENE = Scene(64, 6, mmimo.FrameFormat(4, 20))
FRAMES_A_SECOND = 100


class WallClockRadio(Block):
    """Frame f comes at ``start`` + f / FRAMES_A_SECOND on every host, whenever it was started."""

    def __init__(self, samples, start):
        super().__init__([], [SAMPLES] * samples.shape[1])
        self._samples, self._start = samples, start

    def begin(self):
        self._writer = SampleWriter(self.gateway, self._samples.shape[1])
        self._next = int((time.time() - self._start) * FRAMES_A_SECOND)
        self._writer.tag(RX_TIME, time_tag(self._next * SCENE.frame.n_samples, 1e6))
        self._writer.tag(RX_RATE, pmt.from_double(1e6))

    def process(self, work):
        if not self._writer.pending:
            time.sleep(max(self._start + self._next / FRAMES_A_SECOND - time.time(), 0))
            self._writer.queue(self._samples[None, self._next % len(self._samples)])
            self._next += 1
        self._writer.flush(work)


def on_one_host(hosts=range(4)):
    """The symbols of each frame of the loop, (F, K, T), from the antennas of these hosts."""
    antennas = np.concatenate([np.arange(16) + 16 * host for host in hosts])
    Y, data = np.split(SCENE.samples[:, antennas], [4], axis=2)
    h, error_var = mmimo.make_estimator(SCENE.plan, len(antennas)).estimate(Y)
    return mmimo.detect(h, data, SCENE.plan, error_var).symbols


if __name__ == "__main__":
    number, top = int(sys.argv[1]), gr.top_block()
    radio = WallClockRadio(SCENE.samples[:, 16 * number :][:, :16].copy(), float(sys.argv[3]))
    host = mmimo.array_host(SCENE.plan, SCENE.frame, 16, sys.argv[2], timing="clock")
    for port in range(16):
        top.connect((radio, port), (host, port))
    print(host.address, flush=True)
    mmimo.run(top, timeout=120)

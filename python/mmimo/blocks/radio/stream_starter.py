"""Starts USRP sources together, on a whole second."""

import math
import threading
import time
from collections.abc import Sequence
from typing import Any

from gnuradio import uhd
from mmimo.blocks.base.block import Block
from mmimo.blocks.base.buffers import SAMPLES, Work

LEAD_SECONDS = 0.3  # for the command to reach every radio; gr-uhd allows 0.1 s for one
SENDERS_LEAD_SECONDS = 0.1  # the default ``lead``: a first burst then leaves as the streams start


class StreamStarter(Block):
    """Gives the command in its one work call, and ends. Its output stays empty.

    A radio starts on any tick of its master clock, and a whole second is one that lies on the
    sample grid. ``set_start_time`` would have to guess when the flowgraph will start, and a
    time that has passed gives no samples. A work call comes after every block's ``start``.

    Attributes:
        ready: cleared from the flowgraph's start until just before the streams'.
    """

    def __init__(self, sources: Sequence[Any]) -> None:
        super().__init__([], [SAMPLES])
        self._sources = sources
        self.ready = threading.Event()
        self.ready.set()

    def begin(self) -> None:
        self.ready.clear()

    def end(self) -> None:
        self.ready.set()

    def process(self, work: Work) -> None:
        now = self._sources[0].get_time_now(0).get_real_secs()
        command = uhd.stream_cmd(uhd.STREAM_MODE_START_CONTINUOUS)
        command.stream_now = False
        start = math.ceil(now + LEAD_SECONDS)
        command.time_spec = uhd.time_spec(float(start))
        for source in self._sources:
            source.issue_stream_cmd(command)
        time.sleep(start - now - SENDERS_LEAD_SECONDS)
        self.ready.set()
        self.finish()

"""The station's beacon, for frames that carry no downlink data."""

from collections.abc import Callable

import numpy as np

from mmimo.blocks.base.block import Block
from mmimo.blocks.base.buffers import Work
from mmimo.blocks.base.sample_formats import sample_port
from mmimo.blocks.transmit.burst_writer import BurstWriter
from mmimo.blocks.transmit.frame_schedule import FrameSchedule
from mmimo.core import checks
from mmimo.frame import FrameFormat
from mmimo.waveform.beacon import check_beacon
from mmimo.waveform.marker import BEACON

MAX_BATCH_SAMPLES = 1 << 20


class beacon_source(Block):
    """Sends each frame's beacon, which carries the frame number, for one antenna.

    Args:
        amplitude: the magnitude of every beacon sample.

    The other arguments are those of ``pilot_injector``.
    """

    def __init__(
        self,
        frame: FrameFormat,
        *,
        amplitude: float = 1.0,
        n_frames: int = 0,
        first_frame: int = 0,
        burst: bool = False,
        sample_rate: float | None = None,
        start_time: float | None = None,
        clock: Callable[[], float] | None = None,
        lead: float = 0.1,
        timing_advance: int = 0,
        pad_bursts: bool = False,
        sample_format: str = "fc32",
    ) -> None:
        check_beacon(frame)
        super().__init__([], [sample_port(sample_format)])
        self._frame = frame
        self._amplitude = np.float32(checks.level("amplitude", amplitude))
        self._writer = BurstWriter(
            self,
            frame,
            (frame.beacon_start, frame.downlink_start),
            burst=burst,
            sample_rate=sample_rate,
            timing_advance=timing_advance,
            pad_bursts=pad_bursts,
        )
        self._schedule = FrameSchedule(
            self,
            frame,
            self._writer,
            n_frames=n_frames,
            first_frame=first_frame,
            start_time=start_time,
            clock=clock,
            lead=lead,
        )

    def begin(self) -> None:
        self._writer.begin()
        self._schedule.begin()

    def process(self, work: Work) -> None:
        frame = self._frame
        if count := self._schedule.due(work, max(MAX_BATCH_SAMPLES // frame.n_samples, 1)):
            first = self._schedule.next
            frames, start = self._writer.blank(count), frame.beacon_start - self._writer.origin
            beacons = self._amplitude * BEACON.samples(first, count)
            frames[:, 0, start : start + beacons.shape[1]] = beacons
            self._writer.queue(first, frames)
            self._schedule.made(count)
        self._writer.flush(work)
        if self._schedule.done:
            self.finish()

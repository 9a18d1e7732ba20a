"""The 20 MHz receiver in a flowgraph: its threads, a paced radio, and its delay."""

import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gnuradio import blocks, gr
from mmimo.blocks.base.buffers import SAMPLES
from mmimo.blocks.base.supervision import run
from mmimo.blocks.receive.uplink_receiver import uplink_receiver
from mmimo.core.kernel import native
from mmimo.receiving.detector import Received, Reception
from mmimo.receiving.receiver import Receiver
from mmimo.studies.bench.blocks import ArrivalSink, LoopSource, PacedSource
from mmimo.studies.bench.in_memory import MODEL_FRAMES, SETTLING_FRAMES
from mmimo.studies.bench.measuring import fft_floor
from mmimo.studies.bench.rigs import LONGEST_RUN
from mmimo.studies.bench.wide_scene import WideScene

PACED_RATES = 15.36e6, 30.72e6
PACED_SECONDS = 30


class WideRig(gr.top_block):
    """``source`` feeds an ``uplink_receiver`` with ``auto``. ``timed`` notes when symbols come."""

    def __init__(self, scene: WideScene, source: Any, *, timed: bool = False, **options: Any):
        super().__init__("bench")
        options |= scene.options
        self.receiver = uplink_receiver(
            scene.plan, scene.frame, scene.n_antennas, "auto", **options
        )
        self.source, self.arrivals = source, ArrivalSink(SAMPLES)
        self._sink, self._length = blocks.null_sink(8), scene.frame.n_carriers * scene.n_uplink
        for antenna in range(scene.n_antennas):
            self.connect((source, antenna), (self.receiver, antenna))
        for user in range(scene.n_users):
            self.connect((self.receiver, user), (self._sink, user))
        if timed:
            self.connect((self.receiver, scene.n_users - 1), self.arrivals)

    @property
    def n_frames(self) -> float:
        return self._sink.nitems_read(0) / self._length


def _thread_seconds() -> dict[int, float]:
    """The CPU time of each thread of this process, on Linux."""
    seconds = {}
    for task in Path("/proc/self/task").iterdir():
        try:
            # The clock that pthread_getcpuclockid names, made from the thread's id.
            seconds[int(task.name)] = time.clock_gettime(~int(task.name) << 3 | 6)
        except OSError:
            continue  # it has ended
    return seconds


class SerialClock:
    """Notes, in the receiving block's thread, the CPU time that it spends outside shared work.

    Attributes:
        marks: the frames so far, and those seconds.
    """

    def __init__(self, receiver: Receiver) -> None:
        self.marks: list[tuple[int, float]] = []
        self._shared, self._receive = 0.0, receiver.receive_pieces
        receiver.receive_pieces = self._noted  # type: ignore[method-assign]

    def _noted(self, received: Received, **options: Any) -> Iterator[Reception]:
        self._shared += native.time_shared_work(True)
        self.marks.append((received.first, time.thread_time() - self._shared))
        return self._receive(received, **options)

    def seconds_a_frame(self, first: float, last: float) -> float:
        frames, seconds = np.transpose(self.marks)
        return float(np.diff(np.interp([first, last], frames, seconds))[0] / (last - first))


def measure_flowgraph(scene: WideScene, seconds: float) -> dict[str, Any]:
    """With default settings, as fast as it goes. The source's thread is not counted."""
    rig = WideRig(scene, LoopSource(scene.samples))
    warm, count = SETTLING_FRAMES * min(seconds, 1), max(2 * MODEL_FRAMES * seconds, 4)
    marks: list[tuple[float, float, dict[int, float]]] = []
    floors, serial = [], SerialClock(rig.receiver._receiver)

    def poll() -> bool:
        if rig.n_frames >= max(warm, 2):
            marks.append((time.perf_counter(), rig.n_frames, _thread_seconds()))
            floors.extend([] if len(marks) % 3 != 1 else [fft_floor(scene)])
        return bool(marks) and marks[-1][1] >= marks[0][1] + count

    run(rig, timeout=LONGEST_RUN + 100 * seconds, poll=poll)
    (began, before, at_first), (ended, after, at_last) = marks[0], marks[-1]
    left_out = rig.source.thread_id, threading.get_native_id()
    used = [at_last[t] - at_first.get(t, 0) for t in at_last if t not in left_out]
    cpu_seconds, floor = sum(used) / (after - before), float(np.mean(floors))
    return {
        "seconds": (ended - began) / (after - before),
        "cpu_seconds": cpu_seconds,
        "fft_floor_seconds": floor,
        "over_fft_floor": cpu_seconds / floor,
        "serial_share": serial.seconds_a_frame(before, after) / cpu_seconds,
        "busiest_share": max(used) / sum(used),
    }


def measure_paced(scene: WideScene, rate: float, seconds: float) -> dict[str, Any]:
    """From a cold start, behind a source that keeps a radio's pace."""
    length = scene.frame.n_samples
    count = max(int(PACED_SECONDS * seconds * rate / length), 2)
    source = PacedSource(scene.samples, count, rate / length, length)
    rig = WideRig(scene, source, live=True, sample_rate=rate)
    run(rig, timeout=LONGEST_RUN + PACED_SECONDS * seconds)
    return {
        "antennas": scene.n_antennas,
        "users": scene.n_users,
        "samples_per_second": rate,
        "seconds": count * length / rate,
        "frames": count,
        "lost_frames": rig.receiver.count("lost_frames"),
    }


def measure_delay(scene: WideScene, period: float, seconds: float) -> dict[str, Any]:
    """From when a frame's last sample is due until its last symbol is out, a frame a ``period``."""
    warm = int(SETTLING_FRAMES * min(seconds, 1))
    count = warm + max(int(8 * MODEL_FRAMES * seconds), 4)
    source = PacedSource(scene.samples, count, 1 / period, scene.frame.n_samples)
    rig = WideRig(scene, source, timed=True)
    run(rig, timeout=LONGEST_RUN + count * period)
    arrivals = rig.arrivals.times_of(scene.frame.n_carriers * scene.n_uplink)
    delays = (arrivals - source.started) / period - np.arange(len(arrivals))
    median, p99 = np.percentile(delays[warm:], [50, 99])
    return {"frame_seconds": period, "median_frames": median, "p99_frames": p99}

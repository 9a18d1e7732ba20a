"""A source, what is measured, and sinks."""

import time
from typing import Any, NamedTuple

import numpy as np

from gnuradio import blocks, gr
from mmimo.blocks.base.supervision import run
from mmimo.blocks.receive.channel_estimator import channel_estimator
from mmimo.blocks.receive.frame_gatherer import frame_gatherer
from mmimo.blocks.receive.uplink_receiver import uplink_receiver
from mmimo.studies.bench.blocks import NumpyEstimator, NumpyReceiver
from mmimo.studies.bench.scene import Scene

LONGEST_RUN = 600


class Speed(NamedTuple):
    """For each frame: the time that passed, and that of all cores together."""

    seconds: float
    cpu_seconds: float


class Rig(gr.top_block):
    """With ``whole`` the outputs are the users' symbols, else H. ``estimator`` None is NumPy's."""

    def __init__(self, scene: Scene, source: Any, estimator: str | None, *, whole: bool) -> None:
        super().__init__("bench")
        setting = scene.plan, scene.frame, scene.n_antennas
        first: Any
        if estimator is None:
            first = last = NumpyReceiver(scene) if whole else NumpyEstimator(scene)
        elif whole:
            first = last = uplink_receiver(*setting, estimator)
        else:
            first, last = frame_gatherer(*setting[1:]), channel_estimator(*setting, estimator)
            self.connect(first, last)
        for antenna in range(scene.n_antennas):
            self.connect((source, antenna), (first, antenna))
        self._kept = source, first, last
        self.outputs = [(last, port) for port in range(scene.n_users if whole else 1)]
        carriers = scene.frame.n_carriers
        self.width = 1 if whole else carriers * scene.n_antennas * scene.n_users
        self.items_per_frame = carriers * scene.frame.n_uplink if whole else 1

    def discard(self, outputs: list[Any]) -> Any:
        sink = blocks.null_sink(8 * self.width)
        for port, output in enumerate(outputs):
            self.connect(output, (sink, port))
        return sink

    def result(self) -> np.ndarray:
        """All that the first output gives, from a source that ends."""
        sink = blocks.vector_sink_c(self.width, 16)
        self.connect(self.outputs[0], sink)
        self.discard(self.outputs[1:])
        run(self, timeout=LONGEST_RUN)
        return np.array(sink.data())

    def speed(self, seconds: float, warm_frames: int = 2) -> Speed:
        """Between two moments at which frames came out, so that whole batches are counted."""
        sink = self.discard(self.outputs)
        marks: list[tuple[float, float, float]] = []

        def frames() -> float:
            return sink.nitems_read(0) / self.items_per_frame

        def poll() -> bool:
            before, deadline = frames(), time.perf_counter() + 1
            if before < warm_frames or (marks and time.perf_counter() < marks[0][0] + seconds):
                return False
            while frames() == before:
                if time.perf_counter() > deadline:
                    return False
                time.sleep(0.001)
            marks.append((time.perf_counter(), time.process_time(), frames()))
            return marks[-1][2] >= marks[0][2] + 3

        run(self, timeout=LONGEST_RUN + seconds, poll=poll)
        passed, used, count = np.subtract(marks[-1], marks[0])
        return Speed(passed / count, used / count)

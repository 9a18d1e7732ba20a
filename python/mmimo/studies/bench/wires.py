"""What one wire costs against separate ports."""

import statistics
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gnuradio import blocks, gr
from mmimo.blocks.base.block import Block
from mmimo.blocks.base.buffers import Port, Work, samples_per_buffer
from mmimo.blocks.base.supervision import run
from mmimo.blocks.receive.uplink_receiver import uplink_receiver
from mmimo.studies.bench.measuring import row
from mmimo.studies.bench.scene import Scene
from mmimo.studies.bench.wide_scene import WideScene

ROUNDS = 5
# Of all antennas together: about a second's work.
SAMPLES_PER_SECOND = 200e6


class _Player(Block):
    """Copies ``streams``, (wires, samples, ...), to its outputs in a loop, as they lie in memory.

    So it costs the same for both forms, as a source would that has them from a file.
    """

    def __init__(self, streams: np.ndarray, n_samples: int) -> None:
        super().__init__([], [Port(streams.shape[2:])] * len(streams))
        self.reserve_output(samples_per_buffer(streams[:, 0].size))
        self._streams, self._left = streams, n_samples

    def process(self, work: Work) -> None:
        start = self.gateway.nitems_written(0) % self._streams.shape[1]
        count = min(work.space, self._left, self._streams.shape[1] - start)
        for port, stream in enumerate(self._streams):
            work.output(port)[:count] = stream[start : start + count]
            self.gateway.produce(port, count)
        self._left -= count
        if not self._left:
            self.finish()


def measure_wires(scenes: Sequence[Scene | WideScene], seconds: float) -> Iterator[dict[str, Any]]:
    """The CPU time of a frame in a whole flowgraph: source, receiver on one worker, and sink.

    The estimator is ``lmmse``, beside which the wire's share is the largest.
    """
    for scene in scenes:
        streams = np.hstack(list(scene.samples))
        forms = np.ascontiguousarray(streams.T)[None], streams
        n_frames = max(int(SAMPLES_PER_SECOND * seconds / scene.samples[0].size), 2)
        rounds = [[_cpu_seconds(scene, form, n_frames) for form in forms] for _ in range(ROUNDS)]
        band = f"{scene.frame.n_carriers} subcarriers" if scene.frame.fft_size else "no OFDM"
        name = f"{scene.n_antennas} antennas, {scene.n_users} users, {band}"
        yield row(name, *(statistics.median(times) for times in zip(*rounds, strict=True)))


def _cpu_seconds(scene: Scene | WideScene, streams: np.ndarray, n_frames: int) -> float:
    plan, frame = scene.plan, scene.frame
    top, one_wire = gr.top_block(), streams.ndim == 3
    source = _Player(streams, n_frames * frame.n_samples)
    receiver = uplink_receiver(plan, frame, scene.n_antennas, workers=1, one_wire=one_wire)
    sink = blocks.null_sink(gr.sizeof_gr_complex * (plan.n_users if one_wire else 1))
    for port in range(len(streams)):
        top.connect((source, port), (receiver, port))
    for port in range(1 if one_wire else plan.n_users):
        top.connect((receiver, port), (sink, port))
    start = time.process_time()
    run(top)
    return (time.process_time() - start) / n_frames

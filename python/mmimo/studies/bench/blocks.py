"""Sources, sinks and baselines for the benchmark."""

import threading
import time
from typing import Any

import numpy as np

from gnuradio import gr
from mmimo.blocks.base.block import Block
from mmimo.blocks.base.buffers import SAMPLES, Port, Work, samples_per_buffer
from mmimo.blocks.streams.sample_writer import SampleWriter
from mmimo.studies.bench.baselines import NumpyAutoEstimator, detect_mmse
from mmimo.studies.bench.scene import Scene

BASELINE_SAMPLES = 32768
BASELINE_FRAMES = 256


class LoopSource(Block):
    """Plays ``frames``, (F, M, length), over and over: ``count`` pieces, or without end."""

    def __init__(self, frames: np.ndarray, count: int | None = None) -> None:
        super().__init__([], [SAMPLES] * frames.shape[1])
        self.reserve_output(samples_per_buffer(frames.shape[1]))
        self._frames, self._count = frames, count

    def begin(self) -> None:
        self._writer = SampleWriter(self.gateway, self._frames.shape[1])
        self._made, self.thread_id = 0, threading.get_native_id()

    def next_piece(self) -> np.ndarray:
        return self._frames

    def process(self, work: Work) -> None:
        if not self._writer.pending:
            self._writer.queue(self.next_piece())
            self._made += 1
        self._writer.flush(work)
        if self._made == self._count and not self._writer.pending:
            self.finish()


class PacedSource(LoopSource):
    """Sample ``cut`` - 1 of frame f is due at ``started`` + f / ``rate``. Like a radio, it hands
    over all that is due.
    """

    def __init__(self, frames: np.ndarray, count: int, rate: float, cut: int) -> None:
        earlier = np.roll(frames[..., cut:], 1, axis=0)
        super().__init__(np.concatenate([earlier, frames[..., :cut]], axis=2), count)
        self._first, self._rate, self._last = frames[:1, :, :cut].copy(), rate, count

    def next_piece(self) -> np.ndarray:
        if not self._made:
            self.started = time.perf_counter()
            return self._first
        time.sleep(max(self.started + self._made / self._rate - time.perf_counter(), 0))
        due = min(int((time.perf_counter() - self.started) * self._rate) + 1, self._last)
        piece = self._frames[self._made % len(self._frames) :][: max(due - self._made, 1)]
        self._made += len(piece) - 1
        return piece


class ArrivalSink(Block):
    """Notes when items come."""

    def __init__(self, port: Port) -> None:
        super().__init__([port], [])
        self._times: list[float] = []
        self._counts: list[int] = []

    def process(self, work: Work) -> None:
        self._times.append(time.perf_counter())
        self._counts.append(work.available[0])
        self.gateway.consume(0, work.available[0])

    def times_of(self, items_per_frame: int) -> np.ndarray:
        """When each frame's last item came."""
        totals = np.cumsum(self._counts)
        ends = np.arange(items_per_frame, totals[-1] + 1, items_per_frame)
        return np.array(self._times)[np.searchsorted(totals, ends)]


class NumpyBlock(gr.basic_block):
    """A plain GNU Radio block with large buffers. It makes ``items`` an output and frame."""

    def __init__(self, scene: Scene, outputs: list[Any], items: int) -> None:
        super().__init__("numpy baseline", [np.complex64] * scene.n_antennas, outputs)
        self._scene, self._items = scene, items
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.set_output_multiple(items)
        self.set_relative_rate(items, BASELINE_SAMPLES // 2)
        for port in range(len(outputs)):
            self.set_min_output_buffer(port, BASELINE_FRAMES * items)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [self._scene.frame.n_samples] * ninputs

    def general_work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        length = self._scene.frame.n_samples
        count = min(min(map(len, inputs)) // length, len(outputs[0]) // self._items)
        frames = [samples[: count * length].reshape(count, length) for samples in inputs]
        self.fill(frames, [output[: count * self._items] for output in outputs])
        self.consume_each(count * length)
        return count * self._items

    def fill(self, frames: list[np.ndarray], outputs: list[np.ndarray]) -> None:
        raise NotImplementedError


class NumpyEstimator(NumpyBlock):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene, [(np.complex64, scene.n_antennas * scene.n_users)], 1)
        self._combiners = scene.plan.combiners.astype(np.complex64)

    def fill(self, frames: list[np.ndarray], outputs: list[np.ndarray]) -> None:
        n_pilots, n_users = self._combiners.shape
        Y = np.stack([port[:, :n_pilots] for port in frames], axis=1)
        np.matmul(Y.reshape(-1, n_pilots), self._combiners, out=outputs[0].reshape(-1, n_users))


class NumpyReceiver(NumpyBlock):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene, [np.complex64] * scene.n_users, scene.frame.n_uplink)
        self._estimator = NumpyAutoEstimator(scene.plan, scene.n_antennas)

    def fill(self, frames: list[np.ndarray], outputs: list[np.ndarray]) -> None:
        Y, data = np.split(np.stack(frames, axis=1), [self._scene.frame.n_pilots], axis=2)
        h, error_var = self._estimator.estimate(Y)
        symbols = detect_mmse(h, data, self._scene.plan, error_var)
        for user, output in enumerate(outputs):
            output.reshape(len(Y), -1)[...] = symbols[:, user]

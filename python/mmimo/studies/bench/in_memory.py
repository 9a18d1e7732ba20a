"""The 20 MHz receiver on frames in memory: its stages, its workers, its growth and its losses."""

import contextlib
import time
import tracemalloc
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any, cast

import numpy as np

from mmimo.core.kernel import native
from mmimo.core.threads import usable_cores, using_workers
from mmimo.link.detection import detect
from mmimo.receiving.detector import Received, Reception
from mmimo.receiving.receiver import Receiver
from mmimo.studies.bench.measuring import fft_floor
from mmimo.studies.bench.wide_scene import WideScene
from mmimo.waveform.delay_taps import dense
from mmimo.waveform.noise import quiet_span
from mmimo.waveform.ofdm import PortBuffers, UplinkDemodulator, carriers_last

# From this age on, "auto" updates its model only once in 128 frames.
SETTLING_FRAMES, MODEL_FRAMES = 640, 128
SCORED_FROM, SCORED_FRAMES, SCORED_EVERY = 30, 60, 5
# Whole batches, and no divisor of MODEL_FRAMES, so that the updates fall into the turns of all.
TURN_FRAMES = 12
# The monitor's first check, for which it keeps a frame, is among these.
STARTING_FRAMES = 5
# The host's load changes from moment to moment, so the floor is timed after every few frames.
FLOOR_EVERY = 4
# Agora holds one detector over so many subcarriers.
HELD_CARRIERS = 16


class Pipeline:
    """What ``uplink_receiver`` does with a frame, without GNU Radio.

    Args:
        batch: the most frames that ``run`` takes together, as the block does with those that wait.

    Attributes:
        seconds: the calling thread's CPU time in each stage.
        data: begins with the last step's, (batch, S, M, T).
    """

    def __init__(self, scene: WideScene, detector: str | None = "mmse", batch: int = 1) -> None:
        frame, n_antennas = scene.frame, scene.n_antennas
        self.scene, self.n_frames = scene, 0
        self.receiver = Receiver(scene.plan, frame, n_antennas, "auto", detector, **scene.options)
        self.data = carriers_last(batch, frame.n_carriers, n_antennas, frame.n_uplink)
        self._pilots = self.receiver.empty_pilots(batch)
        self._symbols = np.empty((batch, scene.n_users, frame.n_uplink, frame.n_carriers), "c8")
        self._demodulator: Any = UplinkDemodulator(frame)
        self._quiet_span = quiet_span(frame, 0)
        self.receiver.detector.sparing = detector is None
        self.seconds: dict[str, float] = defaultdict(float)

    @cached_property
    def _loop(self) -> tuple[PortBuffers, np.ndarray]:
        """The scene's samples, and where their frames start: for twice through the loop."""
        samples = self.scene.samples
        return _as_ports(samples), np.tile(np.arange(len(samples)) * samples[0].size, 2)

    def step(self, samples: np.ndarray | None = None) -> Reception:
        """One frame, (M, n_samples). By default it is the next of the scene's loop."""
        if samples is None:
            return self._from_loop(1)[0]
        return self._receive(_as_ports(samples[None]), np.zeros(1, int))[0]

    def _from_loop(self, count: int) -> list[Reception]:
        ports, starts = self._loop
        first = self.n_frames % self.scene.n_frames
        return self._receive(ports, starts[first : first + count])

    def _receive(self, ports: PortBuffers, starts: np.ndarray) -> list[Reception]:
        index, count, receiver, quiet = self.n_frames, len(starts), self.receiver, None
        pilots, data, symbols = self._pilots[:count], self.data[:count], self._symbols[:count]
        pending = self._demodulator.start(
            ports, starts + self.scene.frame.pilot_start, pilots, data
        )
        if self._quiet_span and receiver.detector.monitor.hears(count):
            begin, end = self._quiet_span
            quiet = np.empty((count, len(ports.buffers), end - begin), np.complex64)
            native.gather(*ports[:3], starts + begin, quiet, False)
        self.n_frames += count
        received = Received(index, pilots, data, quiet, symbols, pending.finish)
        return list(receiver.receive_pieces(received))

    @contextlib.contextmanager
    def timing_stages(self) -> Iterator[None]:
        """Adds to ``seconds``. Reading the clock takes time too, so it is done only on demand."""
        demodulator, estimator = self._demodulator, cast(Any, self.receiver.estimator)

        def start(*arguments: Any) -> SimpleNamespace:
            pending = self._timed("demodulation", demodulator.start)(*arguments)
            return SimpleNamespace(finish=self._timed("demodulation", pending.finish))

        self._demodulator = SimpleNamespace(start=start)
        estimator.estimate_taps = self._timed("estimation", estimator.estimate_taps)
        try:
            yield
        finally:
            self._demodulator = demodulator
            del estimator.estimate_taps

    def _timed(self, stage: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*arguments: Any) -> Any:
            start = time.thread_time()
            result = function(*arguments)
            self.seconds[stage] += time.thread_time() - start
            return result

        return timed

    def run(self, n_frames: int) -> None:
        end = self.n_frames + n_frames
        while self.n_frames < end:
            self._from_loop(min(len(self.data), self.scene.n_frames, end - self.n_frames))


def _as_ports(samples: np.ndarray) -> PortBuffers:
    """Of (F, M, length), where frame f then starts at f M length."""
    _, count, length = samples.shape
    flat = samples.reshape(-1)
    ports = [flat[m * length :] for m in range(count)]
    return PortBuffers(ports, np.array([len(port) for port in ports]), np.zeros(count, int))


def settled(pipeline: Pipeline, seconds: float) -> Pipeline:
    with using_workers(None):
        pipeline.run(max(int(SETTLING_FRAMES * min(seconds, 1)), 4))
    return pipeline


def measure_stages(pipeline: Pipeline, seconds: float) -> dict[str, Any]:
    """CPU seconds for a frame on one worker, and the share that no other worker could take."""
    count, floors, spent = max(int(2 * MODEL_FRAMES * seconds), 2), [], pipeline.seconds
    spent.clear()
    with pipeline.timing_stages():
        for first in range(0, count, FLOOR_EVERY):
            start = time.thread_time()
            pipeline.run(min(FLOOR_EVERY, count - first))
            spent["all"] += time.thread_time() - start
            floors.append(fft_floor(pipeline.scene))
    native.time_shared_work(True)
    start = time.thread_time()
    pipeline.run(count)
    whole, shared = time.thread_time() - start, native.time_shared_work(False)
    return {
        "fft_floor_seconds": float(np.mean(floors)),
        "demodulation_seconds": spent["demodulation"] / count,
        "estimation_seconds": spent["estimation"] / count,
        "detection_seconds": (spent["all"] - spent["demodulation"] - spent["estimation"]) / count,
        "cpu_seconds": spent["all"] / count,
        "serial_share": 1 - shared / whole,
    }


def measure_workers(pipeline: Pipeline, seconds: float) -> list[dict[str, Any]]:
    """Wall time for a frame. The numbers of workers take short turns, to meet the same load.

    ``machine_speedup`` is what as many threads gain on FFTs that share nothing. It is low where
    they are hyperthreads of one core, as a virtual machine's can be without its knowing.
    """
    counts = sorted({1, 2, usable_cores(), *(n for n in (4, 8, 16, 32) if n < usable_cores())})
    n_rounds = max(int(6 * MODEL_FRAMES * min(seconds, 1) / TURN_FRAMES), 1)
    times, floors = np.zeros((2, len(counts)))
    with ThreadPoolExecutor(counts[-1]) as threads:
        for _ in range(n_rounds):
            for column, workers in enumerate(counts):
                start = time.perf_counter()
                with using_workers(workers):
                    pipeline.run(TURN_FRAMES)
                middle = time.perf_counter()
                list(threads.map(_spin_ffts, [pipeline.scene] * workers))
                times[column] += (middle - start) / (n_rounds * TURN_FRAMES)
                floors[column] += (time.perf_counter() - middle) / workers
    return [
        {
            "workers": workers,
            "seconds": passed,
            "speedup": times[0] / passed,
            "machine_speedup": floors[0] / floor,
        }
        for workers, passed, floor in zip(counts, times, floors, strict=True)
    ]


def _spin_ffts(scene: WideScene) -> None:
    for _ in range(TURN_FRAMES):
        fft_floor(scene)


def measure_scaling(seconds: float) -> Iterator[dict[str, Any]]:
    """One worker's CPU time and the receiver's arrays, at ten times the antennas or symbols.

    All sizes go frame by frame, and take turns, to meet the same load. They get equally many
    frames, and not equal time as in ``interleaved``, since a young estimator has more to do.
    """
    usual, rows, pipelines = WideScene(hopping=False, n_frames=4), [], []
    for scene in (usual, replace(usual, n_antennas=640), replace(usual, n_uplink=139)):
        with_fault = _peak_bytes(scene, _with_noisy_port(scene.samples))[0]
        usual_peak, pipeline = _peak_bytes(scene, None)
        pipelines.append(pipeline)
        rows.append(
            {
                "antennas": scene.n_antennas,
                "symbols": 1 + scene.n_uplink,
                "operations": scene.operations,
                "megabytes": usual_peak / 1e6,
                "peak_megabytes": with_fault / 1e6,
            }
        )
    times: list[list[float]] = [[] for _ in pipelines]
    for _ in range(max(int(16 * seconds), 1)):
        for pipeline, own in zip(pipelines, times, strict=True):
            for _ in range(usual.n_frames):
                start = time.thread_time()
                pipeline.step()
                own.append(time.thread_time() - start)
    for row, own in zip(rows, times, strict=True):
        yield {**row, "cpu_seconds": float(np.median(own))}


def _with_noisy_port(samples: np.ndarray) -> np.ndarray:
    """So that the monitor takes its closer look."""
    spoilt = samples.copy()
    for frame, ports in enumerate(spoilt):
        native.add_noise(ports[:1], 10.0, frame, 0)
    return spoilt


def _peak_bytes(scene: WideScene, faulty: np.ndarray | None) -> tuple[int, Pipeline]:
    """The most that a receiver's arrays take: on ``faulty`` frames, or else once it has started."""
    tracemalloc.start()
    pipeline = Pipeline(scene)
    for index in range(STARTING_FRAMES):
        pipeline.step(None if faulty is None else faulty[index % len(faulty)])
    if faulty is None:
        tracemalloc.reset_peak()
        pipeline.run(3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak, pipeline


def measure_losses(scene: WideScene, seconds: float) -> dict[str, float]:
    """SINRs in dB, measured on the symbols, as means over the users and the scored frames."""
    count = min(SCORED_FRAMES, scene.fading.n_frames or SCORED_FRAMES, max(int(600 * seconds), 2))
    pipeline, plan, scores = Pipeline(scene), scene.plan, []
    for index, made in enumerate(scene.frames(count)):
        found = pipeline.step(made.samples)
        if index < min(SCORED_FROM, count - 1) or (count - 1 - index) % SCORED_EVERY:
            continue
        assert found.symbols is not None
        h, data = dense(found.h)[0], pipeline.data[0]
        noise = plan.noise_var + found.error_var[0] @ plan.data_powers
        middles = np.arange(len(h)) // HELD_CARRIERS * HELD_CARRIERS + HELD_CARRIERS // 2
        filters = _mmse_filters(h * np.sqrt(plan.data_powers), noise)
        rivals = (
            found.symbols[0].transpose(2, 0, 1),
            filters @ data,
            filters[middles] @ data,
            detect(made.h[None], data[None], plan).symbols[0],
        )
        scores.append([(abs(symbols - made.sent) ** 2).mean(axis=(0, 2)) for symbols in rivals])
    ours, exact, held, true = -10 * np.log10(scores).mean(axis=(0, 2))
    return {
        "sinr_db": ours,
        "lost_to_every_subcarrier_db": exact - ours,
        "lost_to_true_channel_db": true - ours,
        "held_detector_would_lose_db": exact - held,
    }


def _mmse_filters(b: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Unbiased, (S, K, M), in NumPy and double precision."""
    adjoint = b.conj().swapaxes(1, 2)
    filters = np.linalg.solve(adjoint @ b + noise[:, None, None] * np.eye(b.shape[2]), adjoint)
    return np.asarray(filters / np.einsum("skm,smk->sk", filters, b)[..., None])

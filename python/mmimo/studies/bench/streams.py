"""The measurements that run flowgraphs."""

import multiprocessing
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from gnuradio import blocks
from mmimo.blocks.base.buffers import Port
from mmimo.blocks.base.supervision import run
from mmimo.frame import FrameFormat
from mmimo.studies.bench.blocks import ArrivalSink, LoopSource, PacedSource
from mmimo.studies.bench.hosts import measure_records
from mmimo.studies.bench.measuring import require_same, resident_megabytes, row
from mmimo.studies.bench.rigs import LONGEST_RUN, Rig
from mmimo.studies.bench.scene import PAPER_FRAME, Scene
from mmimo.studies.simulation.flowgraph import Simulation

ROUNDS = 3
PACE = 1000
SETTLING_FRAMES = 1500
# By then the learner of "auto" has settled to its longest interval.
LEARNING_FRAMES = 512
OFDM = Scene(64, 16, FrameFormat(16, 12, fft_size=2048, cp_len=144, n_subcarriers=1200))


def measure_streams(seconds: float) -> Iterator[dict[str, Any]]:
    plain, hopping = Scene(), Scene(hopping=True)
    yield _compare(
        "stream: gatherer and estimator",
        plain,
        "lmmse",
        False,
        lambda: blocks.null_source(8),
        seconds,
    )
    yield _compare(
        "stream: uplink_receiver with auto",
        hopping,
        "auto",
        True,
        lambda: LoopSource(hopping.samples),
        seconds,
    )


def _compare(
    work: str, scene: Scene, estimator: str, whole: bool, source: Callable[[], Any], seconds: float
) -> dict[str, Any]:
    sides = estimator, None
    ours, theirs = (
        Rig(scene, LoopSource(scene.samples[:40], 1), side, whole=whole).result() for side in sides
    )
    require_same(work, ours, theirs, 1e-3)
    speeds = [
        [Rig(scene, source(), side, whole=whole).speed(seconds, LEARNING_FRAMES) for side in sides]
        for _ in range(ROUNDS)
    ]
    (passed, used), (baseline, baseline_used) = np.median(speeds, axis=0)
    return row(
        work,
        passed,
        baseline,
        cpu_seconds=used,
        baseline_cpu_seconds=baseline_used,
        samples_per_second=scene.frame.n_samples / passed,
    )


def sustained(scene: Scene, estimator: str, seconds: float) -> dict[str, Any]:
    """The whole receiver, fed as fast as it takes samples."""
    warm = LEARNING_FRAMES if scene.hopping and scene.frame.fft_size is None else 2
    speed = Rig(scene, LoopSource(scene.samples), estimator, whole=True).speed(seconds, warm)
    return {
        "antennas": scene.n_antennas,
        "users": scene.n_users,
        "pilots": scene.frame.n_pilots,
        "uplink": scene.frame.n_uplink,
        "estimator": estimator,
        **speed._asdict(),
        "samples_per_second": scene.frame.n_samples / speed.seconds,
    }


def measure_latency(seconds: float) -> Iterator[dict[str, Any]]:
    """From when the last sample that is needed is due, until the result is in a sink."""
    for estimator, whole in (("lmmse", False), ("auto", False), ("auto", True)):
        scene = Scene(hopping=estimator == "auto")
        count = SETTLING_FRAMES + int(5 * seconds * PACE)
        cut = scene.frame.n_samples if whole else scene.frame.n_pilots
        source = PacedSource(scene.samples, count, PACE, cut)
        rig = Rig(scene, source, estimator, whole=whole)
        sink = ArrivalSink(Port((rig.width,)))
        rig.connect(rig.outputs[0], sink)
        rig.discard(rig.outputs[1:])
        run(rig, timeout=LONGEST_RUN + count / PACE)
        arrivals = sink.times_of(rig.items_per_frame)
        delays = (arrivals - source.started - np.arange(len(arrivals)) / PACE)[SETTLING_FRAMES:]
        median, p99, p999 = np.percentile(delays, [50, 99, 99.9])
        yield {
            "estimator": estimator,
            "until": "symbols" if whole else "estimate",
            "frames": len(delays),
            "median": median,
            "p99": p99,
            "p99.9": p999,
            "last_frame_late_by": delays[-1],
        }


def measure_growth(seconds: float) -> Iterator[dict[str, Any]]:
    scenes = [Scene(n_antennas) for n_antennas in (8, 32, 128, 512, 1024)]
    for scene in [*scenes, Scene(n_users=320), Scene(frame=FrameFormat(16, 1984))]:
        result = sustained(scene, "lmmse", seconds)
        yield {**result, "gflops_per_core": scene.operations / result["cpu_seconds"] / 1e9}


def measure_ofdm(seconds: float) -> dict[str, Any]:
    result = sustained(OFDM, "lmmse", 2 * seconds)
    per_core = OFDM.frame.n_samples / result["cpu_seconds"]
    return {
        **result,
        "frame_samples": OFDM.frame.n_samples,
        "samples_per_core_second": per_core,
        "hertz_per_core": per_core * OFDM.frame.n_carriers / (OFDM.frame.fft_size or 1),
        **measure_records(OFDM, seconds),
    }


def measure_memory(seconds: float) -> float:
    """The most megabytes that a new process holds, with the 128-antenna receiver and its source."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_receiver_megabytes, Scene(hopping=True).samples[:36], seconds).result()


def _receiver_megabytes(samples: np.ndarray, seconds: float) -> float:
    Rig(Scene(hopping=True), LoopSource(samples), "auto", whole=True).speed(
        seconds, LEARNING_FRAMES
    )
    return resident_megabytes(peak=True)


def measure_simulator(n_frames: int) -> dict[str, Any]:
    scene, result = Scene(), {"frames": float(n_frames)}
    for name, frame in (("pilots_only_seconds", FrameFormat(16)), ("uplink_seconds", PAPER_FRAME)):
        start = time.perf_counter()
        Simulation(scene.plan, frame, scene.n_antennas, n_frames).measure()
        result[name] = time.perf_counter() - start
    return result

"""What a host and a combiner spend on a frame."""

import math
import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from mmimo.core.kernel import native
from mmimo.core.randomness import Stream, complex_normal, generator
from mmimo.hosts.combining import combine, gram_steps, is_usable, make_records
from mmimo.hosts.records import Record, RecordFormat, RecordParser, record_shape
from mmimo.plan import PilotPlan
from mmimo.studies.bench.in_memory import MODEL_FRAMES, Pipeline, settled
from mmimo.studies.bench.measuring import fft_floor, interleaved
from mmimo.studies.bench.scene import Scene
from mmimo.studies.bench.wide_scene import WideScene

SAMPLE_RATE = 30.72e6
SAMPLE_BITS = 32  # as the radios send them
COMBINER_BITS_PER_SECOND = 40e9
ARRAYS = (256, 1024)


def measure_records(scene: Scene, seconds: float) -> dict[str, Any]:
    """For records of version 1."""
    plan, frame, rng = scene.plan, scene.frame, generator(0, Stream.BENCH_RECORDS)
    h, data = (
        complex_normal(rng, (1, frame.n_carriers, scene.n_antennas, n), 1.0)
        for n in (plan.n_users, frame.n_uplink)
    )
    record = make_records(0, h, data, np.zeros((1, frame.n_carriers, plan.n_users)), plan)[0]
    return _measure_link(record, RecordFormat(*record_shape(plan, frame)), plan, seconds)


def measure_hosts(scene: WideScene, seconds: float) -> dict[str, Any]:
    """For a wideband plan, with ``auto`` on the host."""
    plan, frame = scene.plan, scene.frame
    pipeline, count = settled(Pipeline(scene, None), seconds), max(int(MODEL_FRAMES * seconds), 1)
    steps = []
    native.time_shared_work(True)
    start = time.thread_time()
    for index in range(count):
        found = pipeline.step()
        records = make_records(index, found.h, pipeline.data, found.error_var, plan)
        steps += gram_steps(records, found.h, plan)
    spent, shared = (time.thread_time() - start) / count, native.time_shared_work(False) / count
    whole = RecordFormat(*record_shape(plan, frame), range(frame.n_carriers))
    step = statistics.median_low(steps)
    link = _measure_link(records[0], whole.with_step(step), plan, seconds)
    result = {
        "frame_samples": frame.n_samples,
        "frames_per_second": SAMPLE_RATE / frame.n_samples,
        "fft_floor_seconds": fft_floor(scene),
        "host_seconds": spent + link["packing_seconds"],
        "host_serial_seconds": spent - shared + link["packing_seconds"],
        "gram_step": step,
        "unthinned_bytes": whole.size,
        **link,
        "record_bytes": round(statistics.mean(whole.with_step(own).size for own in steps)),
    }
    return {**result, "sizing": [_sizing(result, scene, n_antennas) for n_antennas in ARRAYS]}


def _sizing(measured: dict[str, Any], scene: WideScene, n_antennas: int) -> dict[str, Any]:
    """The work and the traffic of an array of such hosts, in real time."""
    n_hosts, rate = math.ceil(n_antennas / scene.n_antennas), measured["frames_per_second"]
    bits = 8 * measured["record_bytes"] * rate * n_hosts
    combining = measured["combiner_seconds"] + n_hosts * measured["combiner_seconds_per_host"]
    n_combiners = math.ceil(bits / COMBINER_BITS_PER_SECOND)
    return {
        "antennas": n_antennas,
        "hosts": n_hosts,
        "host_cores": measured["host_seconds"] * rate,
        "radio_bits_per_second": scene.n_antennas * SAMPLE_RATE * SAMPLE_BITS,
        "record_bits_per_second": bits,
        "combiner_cores": combining * rate,
        "combiners": n_combiners,
        "combiner_subcarriers": math.ceil(scene.frame.n_carriers / n_combiners),
    }


def _measure_link(
    record: Record, layout: RecordFormat, plan: PilotPlan, seconds: float
) -> dict[str, Any]:
    """CPU seconds for each frame. ZeroMQ's and the system's own copying is not in them."""
    messages = np.empty((4, layout.size), np.uint8)
    for message in messages:
        layout.pack(record, message)

    parser = RecordParser(layout)

    def receive(n_hosts: int) -> None:
        parsed = [item for sent in messages[:n_hosts] for item in parser.feed(sent.data)]
        combine(
            [item for item in parsed if isinstance(item, Record) and is_usable(item)], plan, "mmse"
        )

    calls: list[Callable[[], None]] = [
        lambda: layout.pack(record, messages[0]),
        lambda: receive(1),
        lambda: receive(4),
    ]
    packing, one, four = interleaved(calls, seconds, time.thread_time)
    # Four records may leave the cache where one does not, which would make the fixed part negative.
    fixed = max(one - (four - one) / 3, 0)
    return {
        "record_bytes": layout.size,
        "packing_seconds": packing,
        "combiner_seconds": fixed,
        "combiner_seconds_per_host": (four - fixed) / 4,
    }

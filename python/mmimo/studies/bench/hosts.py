"""What a host and a combiner spend on a frame."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from mmimo.core.randomness import Stream, complex_normal, generator
from mmimo.hosts.combining import combine, is_usable, make_records
from mmimo.hosts.records import Record, RecordFormat, RecordParser, record_shape
from mmimo.plan import PilotPlan
from mmimo.studies.bench.in_memory import MODEL_FRAMES, Pipeline, settled
from mmimo.studies.bench.measuring import fft_floor, interleaved
from mmimo.studies.bench.scene import Scene
from mmimo.studies.bench.wide_scene import WideScene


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
    start = time.thread_time()
    for index in range(count):
        found = pipeline.step()
        record = make_records(index, found.h, pipeline.data, found.error_var, plan)[0]
    spent = (time.thread_time() - start) / count
    layout = RecordFormat(*record_shape(plan, frame), range(frame.n_carriers))
    link = _measure_link(record, layout, plan, seconds)
    return {
        "frame_samples": frame.n_samples,
        "fft_floor_seconds": fft_floor(scene),
        "host_seconds": spent + link["packing_seconds"],
        **link,
    }


def _measure_link(
    record: Record, layout: RecordFormat, plan: PilotPlan, seconds: float
) -> dict[str, Any]:
    """CPU seconds for each frame. ZeroMQ's and the system's own copying is not in them."""
    messages = np.empty((4, layout.size), np.uint8)
    for message in messages:
        layout.pack(record, message)

    def receive(n_hosts: int) -> None:
        parsed = [
            item for sent in messages[:n_hosts] for item in RecordParser(layout).feed(sent.data)
        ]
        combine(
            [item for item in parsed if isinstance(item, Record) and is_usable(item)], plan, "mmse"
        )

    calls: list[Callable[[], None]] = [
        lambda: layout.pack(record, messages[0]),
        lambda: receive(1),
        lambda: receive(4),
    ]
    packing, one, four = interleaved(calls, seconds, time.thread_time)
    per_host = (four - one) / 3
    return {
        "record_bytes": layout.size,
        "packing_seconds": packing,
        "combiner_seconds": one - per_host,
        "combiner_seconds_per_host": per_host,
    }

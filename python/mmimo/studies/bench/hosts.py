"""What a combiner spends on its hosts' records."""

from typing import Any

import numpy as np

from mmimo.core.randomness import Stream, complex_normal, generator
from mmimo.hosts.combining import combine, is_usable
from mmimo.hosts.records import Record, RecordFormat, RecordParser
from mmimo.link.detection import matched_filter
from mmimo.studies.bench.measuring import interleaved
from mmimo.studies.bench.scene import Scene


def measure_records(scene: Scene, seconds: float) -> dict[str, Any]:
    """Seconds of one core for each frame. ZeroMQ's own copying is not in them."""
    plan, frame, rng = scene.plan, scene.frame, generator(0, Stream.BENCH_RECORDS)
    h, data = (
        complex_normal(rng, (frame.n_carriers, scene.n_antennas, n), 1.0)
        for n in (plan.n_users, frame.n_uplink)
    )
    record = Record(0, plan.id, np.ones(frame.n_carriers), *matched_filter(h, data))
    layout = RecordFormat(frame.n_carriers, plan.n_users, frame.n_uplink)
    packed = np.empty(layout.size, np.uint8)

    def receive(n_hosts: int) -> None:
        parsed = [
            item for _ in range(n_hosts) for item in RecordParser(layout).feed(packed.tobytes())
        ]
        combine(
            [item for item in parsed if isinstance(item, Record) and is_usable(item)], plan, "mmse"
        )

    calls = [lambda: layout.pack(record, packed), lambda: receive(1), lambda: receive(4)]
    packing, one, four = interleaved(calls, seconds)
    per_host = (four - one) / 3
    return {
        "record_bytes": layout.size,
        "packing_seconds": packing,
        "combiner_seconds": one - per_host,
        "combiner_seconds_per_host": per_host,
    }

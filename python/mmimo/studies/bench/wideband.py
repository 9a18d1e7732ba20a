"""The parts of the benchmark on the 20 MHz frame."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from mmimo.blocks.receive.sample_receiver import few_frames
from mmimo.studies.bench import in_memory, real_time
from mmimo.studies.bench.wide_scene import WideScene


def measure_wideband(scene: WideScene, seconds: float) -> Iterator[dict[str, Any]]:
    """With and without hopping."""
    for hopping in (True, False):
        own = replace(scene, hopping=hopping)
        batch = few_frames(own.frame, own.n_antennas, own.n_users)
        pipeline = in_memory.settled(in_memory.Pipeline(own, batch=batch), seconds)
        yield {
            "hopping": hopping,
            "stages": in_memory.measure_stages(pipeline, seconds),
            "workers": in_memory.measure_workers(pipeline, seconds),
            "flowgraph": real_time.measure_flowgraph(own, seconds),
        }


def measure_losses(scene: WideScene, seconds: float) -> Iterator[dict[str, Any]]:
    for hopping in (True, False):
        losses = in_memory.measure_losses(replace(scene, hopping=hopping), seconds)
        yield {"hopping": hopping, **losses}


def measure_real_time(scene: WideScene, seconds: float) -> dict[str, Any]:
    small = replace(scene, n_antennas=8, n_users=4)
    paced = [real_time.measure_paced(small, rate, seconds) for rate in real_time.PACED_RATES]
    sustained = real_time.measure_flowgraph(scene, seconds / 2)["seconds"]
    return {"paced": paced, "delay": real_time.measure_delay(scene, 2 * sustained, seconds)}

"""``mmimo bench``."""

import argparse
import logging
import sys
from collections.abc import Callable
from typing import Any

from threadpoolctl import threadpool_limits

from mmimo.core import checks
from mmimo.core.limits import MAX_ANTENNAS, MAX_USERS
from mmimo.estimation.registry import ESTIMATORS
from mmimo.frame import FrameFormat
from mmimo.studies.bench.calls import largest_design, measure_calls
from mmimo.studies.bench.measuring import machine
from mmimo.studies.bench.packets import measure_packets
from mmimo.studies.bench.report import PRINTERS
from mmimo.studies.bench.scene import PAPER_FRAME, Scene
from mmimo.studies.bench.wide_scene import WideScene
from mmimo.studies.output import print_json

PARTS = tuple(PRINTERS)
SIZES = ("antennas", "users", "pilots", "uplink", "estimator")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "All parts take about eight minutes. Run nothing else meanwhile."
    add = parser.add_argument
    add("--only", nargs="+", choices=PARTS, metavar="PART", help=", ".join(PARTS))
    add("--seconds", type=float, default=1.0, metavar="S", help="for each measurement (1)")
    add("--channel", metavar="FILE", help="paths for the 20 MHz frame (the clustered model)")
    add("--json", action="store_true", help="print the results as JSON")
    add = parser.add_argument_group(
        "your own sizes; then only their sample rate is measured"
    ).add_argument
    add("--antennas", type=int, metavar="M")
    add("--users", type=int, metavar="K")
    add("--pilots", type=int, metavar="N")
    add("--uplink", type=int, metavar="T", help="data symbols in a frame")
    add("--estimator", choices=ESTIMATORS)


def run(arguments: argparse.Namespace) -> None:
    seconds = checks.number("--seconds", arguments.seconds, 0.01, 100)
    sizes = {name: value for name in SIZES if (value := getattr(arguments, name)) is not None}
    estimator = sizes.get("estimator", "lmmse")
    scene = Scene(
        checks.integer("--antennas", sizes.get("antennas", Scene.n_antennas), 1, MAX_ANTENNAS),
        checks.integer("--users", sizes.get("users", Scene.n_users), 1, MAX_USERS),
        FrameFormat(
            sizes.get("pilots", PAPER_FRAME.n_pilots), sizes.get("uplink", PAPER_FRAME.n_uplink)
        ),
        ESTIMATORS[estimator].needs_hopping,
    )
    wide = WideScene(channel_file=arguments.channel)
    if arguments.channel is not None:
        _ = wide.fading  # a bad file is refused before anything is measured
    logging.getLogger("mmimo").setLevel(logging.ERROR)  # one row runs on silence
    results = {"machine": machine()}
    if results["machine"]["blas"] == "unknown":
        print("mmimo: NumPy has no fast BLAS here, so the ratios flatter us", file=sys.stderr)
    if not arguments.json:
        print("{cpu}, {cores} cores, {simd}; NumPy {numpy} on {blas}".format(**results["machine"]))
    for part in arguments.only or (["sustained"] if sizes else PARTS):
        with threadpool_limits(1):
            results[part] = _measure(part, scene, wide, estimator, seconds)
        if not arguments.json:
            print()
            PRINTERS[part](results[part])
            sys.stdout.flush()
    if arguments.json:
        print_json(results)


def _measure(part: str, scene: Scene, wide: WideScene, estimator: str, seconds: float) -> Any:
    if part == "calls":
        return {"rows": list(measure_calls(seconds)), "largest_design_seconds": largest_design()}
    if part == "packets":
        return list(measure_packets(seconds))
    from mmimo.studies.bench import hosts, in_memory, streams, wideband, wires

    measures: dict[str, Callable[[], Any]] = {
        "streams": lambda: {"rows": list(streams.measure_streams(seconds))},
        "sustained": lambda: streams.sustained(scene, estimator, 2 * seconds),
        "latency": lambda: list(streams.measure_latency(seconds)),
        "ofdm": lambda: streams.measure_ofdm(seconds),
        "wideband": lambda: list(wideband.measure_wideband(wide, seconds)),
        "losses": lambda: list(wideband.measure_losses(wide, seconds)),
        "realtime": lambda: wideband.measure_real_time(wide, seconds),
        "scaling": lambda: list(in_memory.measure_scaling(seconds)),
        "hosts": lambda: hosts.measure_hosts(wide, seconds),
        "wires": lambda: list(wires.measure_wires([scene, wide], seconds)),
        "growth": lambda: list(streams.measure_growth(seconds)),
        "memory": lambda: {"megabytes": streams.measure_memory(seconds)},
        "simulator": lambda: streams.measure_simulator(int(20_000 * min(seconds, 1))),
    }
    return measures[part]()

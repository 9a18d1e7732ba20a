"""``mmimo bench``."""

import argparse
import sys
from collections.abc import Callable
from typing import Any

from threadpoolctl import threadpool_limits

from mmimo import checks
from mmimo.bench.calls import largest_design, measure_calls
from mmimo.bench.measuring import machine
from mmimo.bench.scene import PAPER_FRAME, Scene
from mmimo.cli.output import print_json, print_table
from mmimo.estimation.registry import ESTIMATORS, NEED_HOPPING
from mmimo.frame import FrameFormat
from mmimo.limits import MAX_ANTENNAS, MAX_USERS

PARTS = ("calls", "streams", "sustained", "latency", "ofdm", "growth", "memory", "simulator")
SIZES = ("antennas", "users", "pilots", "uplink", "estimator")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "All parts take about two minutes. Run nothing else meanwhile."
    add = parser.add_argument
    add("--only", nargs="+", choices=PARTS, metavar="PART", help=", ".join(PARTS))
    add("--seconds", type=float, default=1.0, metavar="S", help="for each measurement (1)")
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
        estimator in NEED_HOPPING,
    )
    results = {"machine": machine()}
    if results["machine"]["blas"] == "unknown":
        print("mmimo: NumPy has no fast BLAS here, so the ratios flatter us", file=sys.stderr)
    if not arguments.json:
        print("{cpu}, {cores} cores, {simd}; NumPy {numpy} on {blas}".format(**results["machine"]))
    for part in arguments.only or (["sustained"] if sizes else PARTS):
        with threadpool_limits(1):
            results[part] = _measure(part, scene, estimator, seconds)
        if not arguments.json:
            print()
            PRINTERS[part](results[part])
            sys.stdout.flush()
    if arguments.json:
        print_json(results)


def _measure(part: str, scene: Scene, estimator: str, seconds: float) -> Any:
    if part == "calls":
        return {"rows": list(measure_calls(seconds)), "largest_design_seconds": largest_design()}
    from mmimo.flowgraphs.bench import streams

    measures: dict[str, Callable[[], Any]] = {
        "streams": lambda: {"rows": list(streams.measure_streams(seconds))},
        "sustained": lambda: streams.sustained(scene, estimator, 2 * seconds),
        "latency": lambda: list(streams.measure_latency(seconds)),
        "ofdm": lambda: streams.measure_ofdm(seconds),
        "growth": lambda: list(streams.measure_growth(seconds)),
        "memory": lambda: {"megabytes": streams.measure_memory(seconds)},
        "simulator": lambda: streams.measure_simulator(int(20_000 * min(seconds, 1))),
    }
    return measures[part]()


def _time(seconds: float) -> str:
    factor, unit = (
        (1e6, "us") if seconds < 0.9995e-3 else (1e3, "ms") if seconds < 0.9995 else (1, "s")
    )
    return f"{seconds * factor:.3g} {unit}"


def _print_rows(result: dict[str, Any]) -> None:
    def remark(row: dict[str, Any]) -> str:
        if "share_of_peak" in row:
            return f"{100 * row['share_of_peak']:.0f} % of {row['peak_gflops']:.0f} GFLOP/s"
        return f"{row['samples_per_second'] / 1e6:.3g} MS/s" if "samples_per_second" in row else ""

    print_table(
        ["work", "gr-mmimo", "baseline", "ratio", ""],
        [
            [
                row["work"],
                _time(row["seconds"]),
                _time(row["baseline_seconds"]),
                f"{row['ratio']:.1f}x",
                remark(row),
            ]
            for row in result["rows"]
        ],
    )
    if "largest_design_seconds" in result:
        print(
            f"The optimal design for K = 1024, N = 256 takes {_time(result['largest_design_seconds'])}."
        )


def _print_sustained(result: dict[str, Any]) -> None:
    print(
        "With M = {antennas}, K = {users}, N = {pilots}, {uplink} data symbols and {estimator}, "
        "the receiver sustains\n{:.3g} MS/s on each antenna, which is {:.0f} frames a second.".format(
            result["samples_per_second"] / 1e6, 1 / result["seconds"], **result
        )
    )


def _print_latency(rows: list[dict[str, Any]]) -> None:
    keys = ("median", "p99", "p99.9", "last_frame_late_by")
    print_table(
        ["latency at 1,000 frames a second", "median", "99 %", "99.9 %", "behind at the end"],
        [
            ["{estimator}, to the {until}".format(**row), *(_time(row[key]) for key in keys)]
            for row in rows
        ],
    )


def _print_ofdm(result: dict[str, Any]) -> None:
    print(
        "OFDM, 64 antennas, 16 users, 1,200 subcarriers: each core sustains "
        f"{result['samples_per_core_second'] / 1e6:.3g} MS/s, or {result['hertz_per_core'] / 1e6:.3g} MHz.\n"
        f"For a frame of {result['frame_samples']} samples a host sends {result['record_bytes']} bytes, "
        f"packed in {_time(result['packing_seconds'])};\nthe combiner takes "
        f"{_time(result['combiner_seconds'])}, and {_time(result['combiner_seconds_per_host'])} for each host."
    )


def _print_growth(rows: list[dict[str, Any]]) -> None:
    print_table(
        ["antennas", "users", "data symbols", "a frame", "on all cores", "GFLOP/s of a core"],
        [
            [
                *(str(row[key]) for key in ("antennas", "users", "uplink")),
                *(_time(row[key]) for key in ("seconds", "cpu_seconds")),
                f"{row['gflops_per_core']:.1f}",
            ]
            for row in rows
        ],
        0,
    )


def _print_memory(result: dict[str, Any]) -> None:
    print("The 128-antenna receiver with auto holds at most {megabytes:.0f} MB.".format(**result))


def _print_simulator(result: dict[str, Any]) -> None:
    print(
        "The simulator takes {pilots_only_seconds:.1f} s for {frames:.0f} frames of pilots, and "
        "{uplink_seconds:.1f} s with uplink data.".format(**result)
    )


PRINTERS: dict[str, Callable[[Any], None]] = {
    "calls": _print_rows,
    "streams": _print_rows,
    "sustained": _print_sustained,
    "latency": _print_latency,
    "ofdm": _print_ofdm,
    "growth": _print_growth,
    "memory": _print_memory,
    "simulator": _print_simulator,
}

"""The benchmark's results as text."""

from collections.abc import Callable
from typing import Any

from mmimo.studies.output import print_table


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
    if seconds := result.get("largest_design_seconds"):
        print(f"The optimal design for K = 1024, N = 256 takes {_time(seconds)}.")


def _print_sustained(result: dict[str, Any]) -> None:
    sizes = "M = {antennas}, K = {users}, N = {pilots}, {uplink} data symbols and {estimator}"
    print(
        f"With {sizes.format(**result)}, the receiver sustains\n"
        f"{result['samples_per_second'] / 1e6:.3g} MS/s on each antenna, "
        f"which is {1 / result['seconds']:.0f} frames a second."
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
    rate, band = result["samples_per_core_second"] / 1e6, result["hertz_per_core"] / 1e6
    packing, fixed, each = (
        _time(result[key])
        for key in ("packing_seconds", "combiner_seconds", "combiner_seconds_per_host")
    )
    print(
        "OFDM, 64 antennas, 16 users, 1,200 subcarriers: "
        f"each core sustains {rate:.3g} MS/s, or {band:.3g} MHz.\n"
        f"For a frame of {result['frame_samples']} samples a host sends {result['record_bytes']} "
        f"bytes, packed in {packing};\nthe combiner takes {fixed}, and {each} for each host."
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


def _print_packets(rows: list[dict[str, Any]]) -> None:
    keys = "megabits_per_second", "code_megabits_per_second"
    print_table(
        ["packets", "decoded Mbit/s a core", "the code alone"],
        [[row["mcs"], *(f"{row[key]:.0f}" for key in keys)] for row in rows],
        1,
    )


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
    "packets": _print_packets,
    "simulator": _print_simulator,
}

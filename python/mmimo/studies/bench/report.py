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
        ["packets", "decoded Mbit/s a core", "the code alone", "serial share"],
        [
            [row["mcs"], *(f"{row[key]:.0f}" for key in keys), f"{row['serial_share']:.1%}"]
            for row in rows
        ],
        1,
    )


def _print_simulator(result: dict[str, Any]) -> None:
    print(
        "The simulator takes {pilots_only_seconds:.1f} s for {frames:.0f} frames of pilots, and "
        "{uplink_seconds:.1f} s with uplink data.".format(**result)
    )


def _print_by_hopping(
    results: list[dict[str, Any]], title: str, lines: Callable[[Any], Any]
) -> None:
    columns = [lines(result) for result in results]
    names = ["hopping" if result["hopping"] else "no hopping" for result in results]
    print_table([title, *names], [[name, *(c[name] for c in columns)] for name in columns[0]])


def _wideband_lines(result: dict[str, Any]) -> dict[str, str]:
    stages, flowgraph = result["stages"], result["flowgraph"]
    floor, serial = stages["fft_floor_seconds"], stages["serial_share"]
    lines = {"FFT floor": _time(floor)}
    for name in ("demodulation", "estimation", "detection", "cpu"):
        spent = stages[f"{name}_seconds"]
        label = "all three, on one worker" if name == "cpu" else name
        lines[label] = f"{_time(spent)}, {spent / floor:.1f} floors"
    lines["serial share"] = f"{100 * serial:.1f} %"
    for row in result["workers"][1:]:
        lines[f"{row['workers']} workers against one"] = f"{row['speedup']:.2f}x"
        lines[f"{row['workers']} threads of bare FFTs against one"] = (
            f"{row['machine_speedup']:.2f}x"
        )
    used = f"{_time(flowgraph['cpu_seconds'])}, {flowgraph['over_fft_floor']:.1f} floors"
    return lines | {
        "flowgraph: CPU of all threads": used,
        "flowgraph: the busiest thread": f"{100 * flowgraph['busiest_share']:.0f} %",
        "flowgraph: serial share": f"{100 * flowgraph['serial_share']:.1f} %",
        "flowgraph: a frame every": _time(flowgraph["seconds"]),
        "on 16 such cores at best, by Amdahl's law": _time(
            flowgraph["cpu_seconds"] * (1 + 15 * flowgraph["serial_share"]) / 16
        ),
    }


def _print_wideband(results: list[dict[str, Any]]) -> None:
    _print_by_hopping(results, "a 20 MHz frame: 64 antennas, 16 users, auto", _wideband_lines)


def _print_losses(results: list[dict[str, Any]]) -> None:
    names = {
        "sinr_db": "mean over the users",
        "lost_to_every_subcarrier_db": "lost to NumPy's detector on every subcarrier",
        "lost_to_true_channel_db": "lost to the true channel",
        "held_detector_would_lose_db": "one detector for 16 subcarriers would lose",
    }
    _print_by_hopping(
        results,
        "SINR of the 20 MHz frame",
        lambda result: {name: f"{round(result[key], 2) + 0:.2f} dB" for key, name in names.items()},
    )


def _print_real_time(result: dict[str, Any]) -> None:
    for row in result["paced"]:
        print(
            "{antennas} antennas and {users} users, paced for {seconds:.0f} s at {rate:g} MS/s: "
            "{lost_frames} of {frames} frames lost.".format(
                **row, rate=row["samples_per_second"] / 1e6
            )
        )
    delay = result["delay"]
    print(
        f"64 antennas and 16 users at half the rate that is sustained, a frame every "
        f"{_time(delay['frame_seconds'])}:\nthe delay is {delay['median_frames']:.2f} frames in "
        f"the median, and {delay['p99_frames']:.2f} at the 99th percentile."
    )


def _print_scaling(rows: list[dict[str, Any]]) -> None:
    def cell(row: dict[str, Any], key: str, text: str) -> str:
        return f"{text}, {row[key] / rows[0][key]:.1f}x"

    print_table(
        ["antennas", "OFDM symbols", "arithmetic", "CPU for a frame", "arrays", "in a closer look"],
        [
            [
                str(row["antennas"]),
                str(row["symbols"]),
                cell(row, "operations", f"{row['operations'] / 1e9:.2f} GFLOP"),
                cell(row, "cpu_seconds", _time(row["cpu_seconds"])),
                cell(row, "megabytes", f"{row['megabytes']:.0f} MB"),
                cell(row, "peak_megabytes", f"{row['peak_megabytes']:.0f} MB"),
            ]
            for row in rows
        ],
        0,
    )


def _print_hosts(result: dict[str, Any]) -> None:
    times: dict[str, Any] = {key: _time(value) for key, value in result.items() if "seconds" in key}
    print(
        "For each of {frames_per_second:.0f} frames a second at 20 MHz, a host of 64 antennas "
        "takes {host_seconds} of CPU,\n{host_serial_seconds} of that on one thread. It sends "
        "{record_bytes} bytes, packed in {packing_seconds}. H^H H has a step of {gram_step};\n"
        "with a step of 1 they would be {unthinned_bytes}. The combiners take {combiner_seconds}, "
        "and {combiner_seconds_per_host} for each host.\n"
        "The FFT floor is {fft_floor_seconds}.".format(**result | times)
    )
    arrays = result["sizing"]
    rows = (
        ("hosts", "hosts", 1),
        ("cores' worth of work, a host", "host_cores", 1),
        ("Gbit/s from the radios, a host", "radio_bits_per_second", 1e9),
        ("Gbit/s to the combiners", "record_bits_per_second", 1e9),
        ("cores for the combiners", "combiner_cores", 1),
        ("combiners, at 40 Gbit/s each", "combiners", 1),
        ("subcarriers of each", "combiner_subcarriers", 1),
    )
    print_table(
        ["at 20 MHz", *(f"{array['antennas']} antennas" for array in arrays)],
        [[name, *(f"{array[key] / unit:.0f}" for array in arrays)] for name, key, unit in rows],
    )


def _print_wires(rows: list[dict[str, Any]]) -> None:
    print_table(
        ["CPU time of a frame", "one wire", "separate ports", "speed of one wire"],
        [
            [r["work"], _time(r["seconds"]), _time(r["baseline_seconds"]), f"{r['ratio']:.2f}x"]
            for r in rows
        ],
    )


PRINTERS: dict[str, Callable[[Any], None]] = {
    "calls": _print_rows,
    "streams": _print_rows,
    "sustained": _print_sustained,
    "latency": _print_latency,
    "ofdm": _print_ofdm,
    "wideband": _print_wideband,
    "losses": _print_losses,
    "realtime": _print_real_time,
    "scaling": _print_scaling,
    "hosts": _print_hosts,
    "wires": _print_wires,
    "growth": _print_growth,
    "memory": _print_memory,
    "packets": _print_packets,
    "simulator": _print_simulator,
}

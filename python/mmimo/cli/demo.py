"""``mmimo demo``."""

import argparse
import math
from pathlib import Path
from typing import Any, NamedTuple

from mmimo.core import checks
from mmimo.core.paper import PAPER_ANTENNAS, PAPER_GAINS, PAPER_PILOTS, PAPER_SNR_DB
from mmimo.design import design_pilots
from mmimo.frame import FrameFormat
from mmimo.studies.canvas import check_picture_name, save_picture
from mmimo.studies.output import print_table
from mmimo.studies.simulation import wideband_demo
from mmimo.studies.simulation.demo_plot import demo_figure

FRAME = FrameFormat(PAPER_PILOTS, n_uplink=184)
LEARNING_FRAMES = 100
CHANNELS: dict[str, dict[str, Any]] = {
    "new in every frame": {"model": "rayleigh"},
    # 3 km/h at 3.5 GHz, with a frame each millisecond.
    "users at 3 km/h": {"model": "time_varying", "doppler": 0.0097},
}
FAST, SLOW = CHANNELS
WIDEBAND = "clusters, 3 km/h"
# A wideband frame is far more work than the paper's, and its 1,200 subcarriers average well.
FRAMES_PER_WIDEBAND_FRAME = 100


class Case(NamedTuple):
    channel: str
    label: str
    design: str
    estimator: str
    hopping: bool = False


CASES = (
    Case(FAST, "reuse, conventional", "reuse", "conventional"),
    Case(FAST, "reuse, LMMSE", "reuse", "lmmse"),
    Case(FAST, "Algorithm I, LMMSE (the paper)", "iterative", "lmmse"),
    Case(SLOW, "Algorithm I, LMMSE (the paper)", "iterative", "lmmse"),
    Case(SLOW, "hopping, auto", "optimal", "auto", hopping=True),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", default="out/demo.png", metavar="FILE", help="the plot (out/demo.png)")
    add("--frames", type=int, default=1000, metavar="F", help="for each of the paper's rows (1000)")
    add("--seed", type=int, default=0)


def run(arguments: argparse.Namespace) -> None:
    check_picture_name(arguments.output)
    n_frames = checks.integer("--frames", arguments.frames, 2, 1 << 40)
    Path(arguments.output).parent.mkdir(parents=True, exist_ok=True)
    panels: dict[str, dict[str, Any]] = {channel: {} for channel in CHANNELS}
    for case in CASES:
        panels[case.channel][case.label] = _simulate(case, n_frames, arguments.seed)
    print(
        f"{PAPER_ANTENNAS} antennas, {PAPER_GAINS.size} users, {PAPER_PILOTS} pilot symbols, "
        f"{PAPER_SNR_DB:g} dB; {n_frames} frames of each through GNU Radio\n"
    )
    _print_panels(panels)
    bound = panels[FAST][CASES[0].label]["bound"]
    print("\nEach estimator reports its own error. For conventional and LMMSE that is the theory.")
    print(f"From one frame alone, no pilots do better than {bound:.4f}.\n", flush=True)

    count, frame = -(-n_frames // FRAMES_PER_WIDEBAND_FRAME), wideband_demo.FRAME
    panels[WIDEBAND] = {
        "comb, as in testbeds (NumPy)": wideband_demo.with_comb(count, arguments.seed),
        "wideband, auto (GNU Radio)": wideband_demo.with_wideband_pilots(count, arguments.seed),
    }
    print(
        f"The same users and pilot energy in 1 OFDM symbol of {frame.n_carriers} subcarriers; "
        f"{wideband_demo.N_ANTENNAS} antennas, {count} frames\n"
    )
    _print_panels({WIDEBAND: panels[WIDEBAND]})
    save_picture(demo_figure(PAPER_GAINS, panels), arguments.output)
    print(f"\nThe plot is {arguments.output}")


def _print_panels(panels: dict[str, dict[str, Any]]) -> None:
    rows = [
        [
            channel,
            label,
            f"{result['wsmse']:.4f}"
            + (f" +- {result['standard_error']:.4f}" if channel == FAST else " " * 10),
            "-" if math.isnan(result["wsmse_theory"]) else f"{result['wsmse_theory']:.4f}",
            f"{100 * result['uplink']['bit_error_rate']:.1f} %",
        ]
        for channel, results in panels.items()
        for label, result in results.items()
    ]
    print_table(["channel", "pilots, estimator", "error (WSMSE)", "reported", "QPSK BER"], rows, 2)


def _simulate(case: Case, n_frames: int, seed: int) -> dict[str, Any]:
    from mmimo.studies.simulation.flowgraph import Simulation

    noise_var = 10 ** (-PAPER_SNR_DB / 10)
    plan = design_pilots(
        PAPER_GAINS, PAPER_PILOTS, noise_var, method=case.design, hopping=case.hopping
    )
    skip = LEARNING_FRAMES if case.channel == SLOW else 0
    return Simulation(
        plan,
        FRAME,
        PAPER_ANTENNAS,
        n_frames + skip,
        estimator=case.estimator,
        channel=CHANNELS[case.channel],
        skip=skip,
        seed=seed,
    ).measure(case.label)

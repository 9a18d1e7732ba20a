"""``mmimo compare``."""

import argparse
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from mmimo.channels import load_channel
from mmimo.core import checks
from mmimo.core.paper import PAPER_GAINS
from mmimo.estimation.registry import ESTIMATORS
from mmimo.studies.canvas import check_picture_name, save_picture
from mmimo.studies.compare.comparison import METHODS, built_in_channels, compare
from mmimo.studies.compare.plot import comparison_figure
from mmimo.studies.output import print_json, print_table

TITLES = ["channel", "estimator", "error", "reported", "BER %", "bit/s/Hz", "ms"]
TITLES += ["error 32", "BER % 32", "bit/s/Hz 32", "16 pays below"]
SETTING = "The paper's setting. Frames have 200 symbols, all uplink, as in simulate --downlink 0."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = SETTING
    add = parser.add_argument
    add("-o", "--output", metavar="FILE", help="also save a plot")
    add("--channel", nargs="+", default=[], metavar="FILE", help="further channels of 32 users")
    add("--estimator", nargs="+", choices=ESTIMATORS, default=METHODS, metavar="E")
    add("--frames", type=int, default=200, metavar="F", help="the later half is counted (200)")
    add("--seed", type=int, default=0)
    add("--json", action="store_true", help="print the result as JSON")


def run(arguments: argparse.Namespace) -> None:
    if arguments.output is not None:
        check_picture_name(arguments.output)
    n_frames = checks.integer("--frames", arguments.frames, 2, 4000)
    channels = built_in_channels(arguments.seed)
    channels |= {Path(path).name: load_channel(path, PAPER_GAINS) for path in arguments.channel}
    methods, results = list(dict.fromkeys(arguments.estimator)), {}
    with threadpool_limits(1):
        for name, fading in tqdm(channels.items(), unit=" channels", leave=False):
            count = min(n_frames, fading.n_frames or n_frames)
            results[name] = list(compare(fading, count, methods, arguments.seed))
    if arguments.json:
        print_json(results)
    else:
        print_table(TITLES, [[name, *_cells(row)] for name in results for row in results[name]], 2)
        print(f"\n{SETTING}")
    if arguments.output is not None:
        save_picture(comparison_figure(results), arguments.output)


def _cells(row: dict[str, Any]) -> list[str]:
    short, long, limit = row["short"], row["orthogonal"], row["pays_below"]
    milliseconds = 1000 * short["cpu_seconds"]
    return [
        row["estimator"],
        *(f"{short[key]:.3f}" for key in ("wsmse", "wsmse_reported")),
        *_link_cells(short),
        f"{float(f'{milliseconds:.2g}'):g}",
        f"{long['wsmse']:.3f}",
        *_link_cells(long),
        f"{limit:.0f} symbols" if limit < 1e5 else "any length",
    ]


def _link_cells(result: dict[str, float]) -> list[str]:
    return [f"{100 * result['bit_error_rate']:.1f}", f"{result['spectral_efficiency']:.1f}"]

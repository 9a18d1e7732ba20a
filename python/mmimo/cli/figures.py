"""``mmimo figures``: the paper's three figures, as pictures and CSV."""

import argparse
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from mmimo.core import checks
from mmimo.core.paper import PAPER_ANTENNAS, PAPER_GAINS
from mmimo.files.tables import write_csv
from mmimo.files.text import path_name
from mmimo.studies.canvas import FORMATS, save_picture
from mmimo.studies.figures import curves, plot
from mmimo.studies.figures.draws import Draws

PAPER_DRAWS = 20_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="DIR", help="the folder for pictures and CSV")
    add("--draws", type=int, default=PAPER_DRAWS, help="channel draws (default: 20000)")
    add("--format", choices=[name[1:] for name in FORMATS], default="png", help="of the pictures")
    add("--seed", type=int, default=0, help="for the draws and the random start")


def run(arguments: argparse.Namespace) -> None:
    n_draws = checks.integer("--draws", arguments.draws, 2, 10_000_000)
    seed = checks.seed(arguments.seed)
    folder = Path(path_name(arguments.output))
    folder.mkdir(parents=True, exist_ok=True)
    note = (
        f"K = {PAPER_GAINS.size}, M = {PAPER_ANTENNAS}. Lines: theory. Markers: {n_draws:,} draws"
    )

    def save(name: str, rows: list[Any], draw: Any) -> None:
        picture, table = folder / f"{name}.{arguments.format}", folder / f"{name}.csv"
        write_csv(table, rows[0]._fields, rows)
        save_picture(draw(rows, note), picture)
        print(picture, table, sep="\n", flush=True)

    with threadpool_limits(1):  # the matrices are small, and threads would only wait for each other
        with tqdm(total=n_draws, unit="draw", disable=None, leave=False) as bar:
            draws = Draws(n_draws, PAPER_ANTENNAS, PAPER_GAINS.size, seed, bar.update)
        save("fig1_snr", curves.against_snr(draws), plot.snr_picture)
        save("fig2_pilots", curves.against_pilots(draws), plot.pilots_picture)
        save("fig3_convergence", curves.convergence(draws, seed), plot.convergence_picture)

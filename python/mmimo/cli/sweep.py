"""``mmimo sweep``: a grid of settings, on local cores or a Dask cluster."""

import argparse
import contextlib
import sys
from pathlib import Path
from typing import Any

from tqdm import tqdm

from mmimo.channels.clustered import DELAY_SPREAD, MAX_DELAY_SPREAD, MAX_DOPPLER
from mmimo.channels.replay import Replayed
from mmimo.cli import link_options
from mmimo.cli.plan_options import add_gain_options, gains_from_options
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_ANTENNAS, MAX_FRAME_SAMPLES, MAX_PILOTS, MAX_USERS
from mmimo.core.paper import PAPER_SNR_DB
from mmimo.core.threads import usable_cores
from mmimo.design.designer import METHODS
from mmimo.estimation.registry import ESTIMATORS, methods_that_need_hopping
from mmimo.files.tables import write_csv
from mmimo.files.text import path_name
from mmimo.link.detection import DETECTORS
from mmimo.studies.canvas import FORMATS, save_picture
from mmimo.studies.link import LTE_SYMBOLS
from mmimo.studies.output import print_json, print_table
from mmimo.studies.sweep.cluster import run_on_cluster
from mmimo.studies.sweep.grid import DEFAULT_FRAMES, grid_points
from mmimo.studies.sweep.journal import PACKET_FIELDS, Journal
from mmimo.studies.sweep.local import run_locally
from mmimo.studies.sweep.plot import sweep_picture, with_short_channels
from mmimo.studies.sweep.point import AXES, Point, Task
from mmimo.studies.sweep.summary import summarise

MAX_RUNS = 500_000
MAX_FRAMES = 10**9
MAX_WORKERS = 1024
MAX_PRINTED_ROWS = 60


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "What is not given is as in simulate. The same command resumes a sweep."
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="DIR", help="a folder, or a name ending in .csv")
    add("--json", action="store_true", help="print the rows as JSON")
    add("--across", choices=AXES, help="the plot's horizontal axis")
    add("--format", choices=[name[1:] for name in FORMATS], default="png", help="of the plot")

    group = parser.add_argument_group("the grid; each option takes several values")

    def axis(flag: str, **options: Any) -> None:
        group.add_argument(flag, nargs="+", action="extend", **options)

    axis("--snr-db", type=float, metavar="S", help="mean pilot energy over noise")
    axis("--pilots", type=int, metavar="N", help="pilot symbols in a frame")
    axis("--users", type=int, metavar="K", help="the first K of the gains or of a channel file")
    axis("--antennas", type=int, metavar="M", help="of a channel file, the first M")
    axis("--channel", metavar="C", help=link_options.CHANNELS)
    axis("--estimator", choices=ESTIMATORS, metavar="E", help=", ".join(ESTIMATORS))
    axis("--method", choices=METHODS, metavar="D", help=f"the design: {', '.join(METHODS)}")
    axis("--mcs", **link_options.MCS_OPTION)

    add = parser.add_argument_group("at every point").add_argument
    add("--runs", type=int, default=10, metavar="R", help="independent runs (default: 10)")
    add("--frames", type=int, metavar="F", help=f"in a run ({DEFAULT_FRAMES}, or the file's)")
    add("--hopping", action="store_true", help="for all estimators, not only those that need it")
    add("--detector", choices=DETECTORS, help="also detect the uplink data and count bit errors")
    add("--seed", type=int, default=0, help="for every random choice")
    link_options.add_link_options(parser)
    link_options.add_data_options(parser)
    add_gain_options(parser)

    group_of_work = parser.add_argument_group("work")
    add = group_of_work.add_mutually_exclusive_group().add_argument
    add("--workers", type=int, metavar="W", help="local processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler, such as tcp://HOST:8786")
    group_of_work.add_argument("--fresh", action="store_true", help="discard the earlier runs")


def run(arguments: argparse.Namespace) -> None:
    _sweep(arguments)


def _sweep(arguments: argparse.Namespace) -> None:
    table = _table_name(arguments)
    axes = _axes(arguments)
    recorded = link_options.load_files(arguments, axes["channel"])
    points = _points(arguments, axes, recorded)
    n_runs = checks.integer("--runs", arguments.runs, 2, MAX_RUNS // len(points))
    if arguments.workers is not None:
        checks.integer("--workers", arguments.workers, 1, MAX_WORKERS)
    # Every point's first run comes first, so that a setting that cannot work shows at once.
    tasks = [Task(point, 0) for point in points]
    tasks += [Task(point, number) for point in points for number in range(1, n_runs)]
    table.parent.mkdir(parents=True, exist_ok=True)
    with contextlib.closing(Journal(table.with_suffix(".jsonl"), arguments.fresh)) as journal:
        link_options.tell_of_files(arguments, recorded)
        _finish(tasks, journal, recorded, arguments)
        rows = [summarise(point, journal.runs(point, n_runs)) for point in points]
    if any(point.ofdm for point in points):
        for row, point in zip(rows, points, strict=True):
            row["subcarriers"] = point.ofdm.n_subcarriers if point.ofdm else 1
            row["wideband"] = int(bool(point.ofdm and point.ofdm.wideband))
    write_csv(table, list(rows[0]), (list(row.values()) for row in rows))
    varied = [name for name in AXES if len(set(axes[name])) > 1]
    picture = table.with_suffix(f".{arguments.format}")
    pictures = {"wsmse": picture}
    if arguments.mcs:
        pictures |= {name: picture.with_stem(f"{picture.stem}_{name}") for name in PACKET_FIELDS}
    for measure, path in pictures.items():
        save_picture(
            sweep_picture(with_short_channels(rows), varied, arguments.across, measure), path
        )
    if arguments.json:
        print_json(rows)
    else:
        _print_rows(with_short_channels(rows), varied)
        print(f"\nsaved {table} and {', '.join(map(str, pictures.values()))}")


def _table_name(arguments: argparse.Namespace) -> Path:
    path = Path(path_name(arguments.output))
    table = path if path.suffix.lower() == ".csv" else path / "sweep.csv"
    if arguments.gains and table.exists() and table.samefile(arguments.gains):
        raise InputError(f"-o {path} would overwrite the gain file; choose another name")
    return table


def _axes(arguments: argparse.Namespace) -> dict[str, Any]:
    def counts(name: str, most: int) -> list[int]:
        return [checks.integer(f"--{name}", n, 1, most) for n in getattr(arguments, name) or ()]

    if arguments.across == "mcs" and not arguments.mcs:
        raise InputError("--across mcs needs --mcs")
    snrs = [checks.number("--snr-db", snr, -250, 250) + 0.0 for snr in arguments.snr_db or ()]
    return {
        "channel": arguments.channel or ["rayleigh"],
        "estimator": arguments.estimator or ["lmmse"],
        "method": arguments.method or ["optimal"],
        "antennas": counts("antennas", MAX_ANTENNAS) or [None],
        "users": counts("users", MAX_USERS) or [None],
        "pilots": counts("pilots", MAX_PILOTS) or [None],
        "snr_db": snrs or [PAPER_SNR_DB],
        "mcs": arguments.mcs or [None],
    }


def _points(
    arguments: argparse.Namespace, axes: dict[str, Any], recorded: dict[str, Replayed]
) -> list[Point]:
    frames, given = arguments.frames, link_options.model_options(arguments, axes["channel"])
    fastest = 0.5 if "time_varying" in axes["channel"] else MAX_DOPPLER
    return grid_points(
        axes,
        recorded,
        {name: _fields_of(name, recorded.get(name), arguments, given) for name in axes["channel"]},
        gains_from_options(arguments),
        frames=None if frames is None else checks.integer("--frames", frames, 1, MAX_FRAMES),
        hopping=ESTIMATORS if arguments.hopping else methods_that_need_hopping(),
        skip=checks.integer("--skip", arguments.skip, 0, MAX_FRAMES),
        constellation=arguments.constellation,
        detector=arguments.detector or ("mmse" if arguments.mcs else None),
        packet_bytes=link_options.packet_bytes(arguments),
        doppler=checks.number("--doppler", given.get("doppler", 0.01), 0, fastest),
        spread_deg=checks.number("--spread-deg", given.get("spread_deg", 10.0), 0, 90),
        ageing=not arguments.no_ageing,
        seed=checks.seed(arguments.seed),
    )


def _fields_of(
    name: str, recorded: Replayed | None, arguments: argparse.Namespace, given: dict[str, Any]
) -> dict[str, Any]:
    """Those of a ``Point`` that depend on its channel."""
    ofdm = link_options.ofdm_from_options(arguments, recorded or name)
    if arguments.sample_rate is not None and ofdm is None:
        raise InputError("--sample-rate needs OFDM in a sweep")
    own = {key: given[key] for key in given if name in link_options.MODEL_OPTIONS[key]}
    uplink = link_options.typed_or(arguments, "uplink", LTE_SYMBOLS - 1, ofdm)
    spread = own.get("delay_spread", DELAY_SPREAD)
    return {
        "ofdm": ofdm,
        "uplink": checks.integer(
            "--uplink", uplink, int(bool(arguments.detector or arguments.mcs)), MAX_FRAME_SAMPLES
        ),
        "multipath": own.get("multipath"),
        "delay_spread": checks.number("--delay-spread", spread, 0, MAX_DELAY_SPREAD),
        "array_shape": arguments.array_shape and tuple(arguments.array_shape),
    }


def _finish(
    tasks: list[Task],
    journal: Journal,
    recorded: dict[str, Replayed],
    arguments: argparse.Namespace,
) -> None:
    """Does the runs that the journal lacks."""
    missing = [task for task in tasks if task not in journal]
    done = len(tasks) - len(missing)
    if done:
        print(f"mmimo: {done} of {len(tasks)} runs are done already", file=sys.stderr)
    if not missing:
        return
    if arguments.scheduler is None:
        results = run_locally(missing, recorded, arguments.workers or usable_cores())
    else:
        results = run_on_cluster(missing, recorded, arguments.scheduler)
    bar = tqdm(total=len(tasks), initial=done, unit=" runs", leave=False, disable=None)
    with contextlib.closing(results), bar:
        for task, outcome in results:
            journal.add(task, outcome)
            bar.update()


def _print_rows(rows: list[dict[str, Any]], varied: list[str]) -> None:
    names = ["wsmse", "wsmse_low", "wsmse_high", "wsmse_theory", "bound", "bit_error_rate"]
    names = [name for name in (*names, *PACKET_FIELDS) if name in rows[0]]
    lines = [
        [*(str(row[name]) for name in varied), *(f"{row[name]:#.4g}" for name in names)]
        for row in rows[:MAX_PRINTED_ROWS]
    ]
    print_table([*varied, *names], lines, sum(isinstance(rows[0][name], str) for name in varied))
    if len(rows) > len(lines):
        print(f"These are the first {len(lines)} of {len(rows)} rows.")

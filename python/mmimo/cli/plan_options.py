"""The options with which ``design`` and ``simulate`` describe a plan."""

import argparse
from typing import Any

import numpy as np

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.paper import PAPER_GAINS, PAPER_SNR_DB
from mmimo.design.designer import METHODS, OPTIONS
from mmimo.design.iterative import STARTS
from mmimo.files.gains.meaning import UNITS
from mmimo.files.gains.reader import DECIMALS, READING_OPTIONS, GainTable, load_gains

_DESIGN_OPTIONS = ("method", "hopping", "power_control", *OPTIONS["iterative"])


def add_plan_options(parser: argparse.ArgumentParser) -> None:
    add_gain_options(parser)
    group = parser.add_argument_group("pilot design")
    add = group.add_argument
    add("--pilots", type=int, metavar="N", help="pilot symbols in a frame")
    noise = group.add_mutually_exclusive_group()
    noise.add_argument("--snr-db", type=float, metavar="S", help="mean pilot energy over noise")
    noise.add_argument("--noise-var", type=float, metavar="V", help="noise variance per sample")
    add("--power", type=float, metavar="P", help="each pilot's energy (default: the file's, or 1)")
    add("--method", choices=METHODS, help="how to design the pilots (default: optimal)")
    add("--hopping", action="store_true", help="change the pilots every frame")
    add("--power-control", action="store_true", help="minimise the worst error, not the mean")
    add("--init", choices=STARTS, help="where method iterative starts (default: dft)")
    add("--max-sweeps", type=int, metavar="I", help="for method iterative (default: 50)")
    add("--tol", type=float, help="the gain per sweep at which method iterative stops (1e-7)")
    add("--seed", type=int, default=0, help="for every random choice")


def add_gain_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("gain file").add_argument
    add("--gains", metavar="FILE", help="path gains: a list, CSV, TSV, JSON, .npy or .mat")
    add("--gain-column", metavar="C", help="the gains' title, or their column counted from 1")
    add("--gain-unit", type=str.lower, choices=UNITS, help="if the title does not say it")
    add("--power-column", metavar="C", help="as --gain-column, or none to ignore the powers")
    add("--decimal", choices=DECIMALS, help="the decimal mark, if it is in doubt")
    add("--encoding", metavar="E", help="the code page, if not Unicode (default: cp1252)")


def given_plan_options(arguments: argparse.Namespace) -> list[str]:
    """The design options that the user typed, which a saved plan would leave without effect."""
    names = ("gains", *READING_OPTIONS, "pilots", "snr_db", "noise_var", "power", *_DESIGN_OPTIONS)
    return [_flag(name) for name in _given(arguments, names)]


def gains_from_options(arguments: argparse.Namespace) -> GainTable | None:
    options = _given(arguments, READING_OPTIONS)
    if arguments.gains is not None:
        return load_gains(arguments.gains, **options)
    if options:
        raise InputError(f"{_flag(next(iter(options)))} needs --gains")
    return None


def request_from_options(
    arguments: argparse.Namespace,
    default_gains: np.ndarray = PAPER_GAINS,
    n_users: int | None = None,
) -> dict[str, Any]:
    """The arguments of ``design_pilots``, but for N. What is not given is as in the paper."""
    gains, powers, names = gains_from_options(arguments) or (default_gains, None, None)
    if n_users is not None:
        if n_users > len(gains):
            raise InputError(f"--users is {n_users}, but {arguments.gains} has only {len(gains)}")
        gains, names = gains[:n_users], names and names[:n_users]
        powers = None if powers is None else powers[:n_users]
    if powers is not None and arguments.power is not None:
        raise InputError(
            f"{arguments.gains} has powers, and --power is given too; "
            "add --power-column none to ignore the file's"
        )
    power = 1.0 if arguments.power is None else checks.level("--power", arguments.power)
    if arguments.noise_var is None:
        snr_db = PAPER_SNR_DB if arguments.snr_db is None else arguments.snr_db
        mean_power = power if powers is None else float(powers.mean())
        noise_var = mean_power * 10 ** (-checks.number("--snr-db", snr_db, -250, 250) / 10)
    else:
        noise_var = checks.level("--noise-var", arguments.noise_var)
    return {
        "gains": gains,
        "noise_var": noise_var,
        "powers": power if powers is None else powers,
        "names": names,
        "seed": arguments.seed,
        **_given(arguments, _DESIGN_OPTIONS),
    }


def _given(arguments: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    values = {name: getattr(arguments, name) for name in names}
    return {
        name: value for name, value in values.items() if value is not None and value is not False
    }


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")

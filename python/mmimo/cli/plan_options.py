"""The options with which ``design`` and ``simulate`` describe a plan."""

import argparse

import numpy as np

from mmimo import checks
from mmimo.design import design_pilots
from mmimo.design.designer import METHODS
from mmimo.paper import PAPER_GAINS, PAPER_PILOTS, PAPER_SNR_DB
from mmimo.plan import PilotPlan


def add_plan_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("pilot design")
    group.add_argument("--gains", metavar="FILE", help="the users' path gains")
    group.add_argument("--pilots", type=int, metavar="N", help="pilot symbols in a frame")
    noise = group.add_mutually_exclusive_group()
    noise.add_argument("--snr-db", type=float, metavar="S", help="mean pilot energy over noise")
    noise.add_argument("--noise-var", type=float, metavar="V", help="noise variance per sample")
    group.add_argument("--method", choices=METHODS, help="how to design the pilots")
    group.add_argument("--hopping", action="store_true", help="change the pilots every frame")
    group.add_argument("--seed", type=int, default=0, help="for every random choice")


def given_plan_options(arguments: argparse.Namespace) -> list[str]:
    """The design options that the user typed, which a saved plan would leave without effect."""
    names = ("gains", "pilots", "snr_db", "noise_var", "method", "hopping")
    values = {name: getattr(arguments, name) for name in names}
    return [
        f"--{n.replace('_', '-')}" for n, v in values.items() if v is not None and v is not False
    ]


def plan_from_options(
    arguments: argparse.Namespace, default_gains: np.ndarray = PAPER_GAINS
) -> PilotPlan:
    """What is not given is as in the paper."""
    gains = np.loadtxt(arguments.gains) if arguments.gains else default_gains
    noise_var = arguments.noise_var
    if noise_var is None:
        snr_db = PAPER_SNR_DB if arguments.snr_db is None else arguments.snr_db
        noise_var = 10 ** (-checks.number("--snr-db", snr_db, -250, 250) / 10)
    method = {"method": arguments.method} if arguments.method else {}
    n_pilots = PAPER_PILOTS if arguments.pilots is None else arguments.pilots
    return design_pilots(
        gains, n_pilots, noise_var, hopping=arguments.hopping, seed=arguments.seed, **method
    )

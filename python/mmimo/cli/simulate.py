"""``mmimo simulate``."""

import argparse
import sys
from typing import Any

from mmimo.channels import ReplayedChannel, load_channel
from mmimo.channels.models import MODELS
from mmimo.cli.plan_options import add_plan_options, given_plan_options, plan_from_options
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_FRAME_INDEX
from mmimo.core.paper import PAPER_ANTENNAS, PAPER_GAINS
from mmimo.estimation.registry import ESTIMATORS, methods_that_need_hopping
from mmimo.frame import FrameFormat
from mmimo.link.constellations import CONSTELLATIONS
from mmimo.link.detection import DETECTORS
from mmimo.link.patterns import DIRECTIONS
from mmimo.link.precoding import PRECODERS
from mmimo.plan import PilotPlan
from mmimo.studies.output import print_json, print_table

DEFAULT_FRAMES = 2000
MODEL_OPTIONS = {"doppler": "time_varying", "spread_deg": "scattering"}
CLOSED_FORMS = ("lmmse", "conventional", "ls")  # the others' error variance is their own guess


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "What is not given is as in the paper: 32 gains, N = 16, M = 128, 10 dB."
    parser.add_argument("--plan", metavar="FILE", help="a saved plan, in place of a design")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    add_plan_options(parser)

    add = parser.add_argument_group("channel").add_argument
    add("--antennas", type=int, metavar="M", help=f"(default: {PAPER_ANTENNAS}, or the file's)")
    add("--frames", type=int, metavar="F", help=f"(default: {DEFAULT_FRAMES}, or the file's)")
    models = ", ".join(MODELS[:-1])
    add("--channel", default="rayleigh", metavar="C", help=f"{models}, or an .npz file")
    add_shared_options(parser)

    add = parser.add_argument_group("station").add_argument
    hopping = " and ".join(methods_that_need_hopping())
    add("--estimator", choices=ESTIMATORS, default="lmmse", help=f"{hopping} turn --hopping on")
    add("--detector", choices=DETECTORS, default="mmse")
    add("--precoder", choices=PRECODERS, default="rzf")
    add("--downlink", type=int, default=40, metavar="T", help="downlink symbols (40)")


def add_shared_options(parser: argparse.ArgumentParser) -> None:
    """Those that ``sweep`` has too."""
    add = parser.add_argument_group("simulation").add_argument
    add("--skip", type=int, default=0, metavar="F", help="first frames to leave out of averages")
    add("--doppler", type=float, metavar="D", help="cycles per frame, for time_varying (0.01)")
    add("--spread-deg", type=float, metavar="A", help="angular spread, for scattering (10)")
    add("--array-shape", type=int, nargs=2, metavar=("COLUMNS", "ROWS"), help="a planar array's")
    add("--uplink", type=int, default=184, metavar="T", help="uplink data symbols (184)")
    add("--constellation", choices=CONSTELLATIONS, default="qpsk")


def run(arguments: argparse.Namespace) -> None:
    from mmimo.studies.simulation.flowgraph import Simulation

    channel = {"model": arguments.channel, **model_options(arguments, [arguments.channel])}
    recorded: Any = None if arguments.channel in MODELS[:-1] else load_channel(arguments.channel)
    plan = _plan(arguments, recorded)
    n_antennas, n_frames = _sizes(arguments, plan, recorded)
    if recorded is not None:
        channel["model"] = ReplayedChannel(recorded.h, plan.gains)
    result = Simulation(
        plan,
        FrameFormat(plan.n_pilots, arguments.uplink, arguments.downlink),
        n_antennas,
        n_frames,
        estimator=arguments.estimator,
        detector=arguments.detector,
        precoder=arguments.precoder,
        constellation=arguments.constellation,
        array_shape=arguments.array_shape and tuple(arguments.array_shape),
        channel=channel,
        skip=checks.integer("--skip", arguments.skip, 0, n_frames - 1),
        seed=arguments.seed,
    ).measure()
    setting = {"antennas": n_antennas, "users": plan.n_users, "pilots": plan.n_pilots}
    setting |= {name: getattr(plan, name) for name in ("noise_var", "method", "hopping")}
    result = {**setting, "estimator": arguments.estimator, **result}
    if arguments.json:
        print_json(result)
    else:
        _print_report(plan, result)


def model_options(arguments: argparse.Namespace, channels: list[str]) -> dict[str, Any]:
    """Those that were given, each of which needs its model among ``channels``."""
    given = {name: x for name in MODEL_OPTIONS if (x := getattr(arguments, name)) is not None}
    for name in given:
        if MODEL_OPTIONS[name] not in channels:
            raise InputError(f"--{name.replace('_', '-')} needs --channel {MODEL_OPTIONS[name]}")
    return given


def _plan(arguments: argparse.Namespace, recorded: ReplayedChannel | None) -> PilotPlan:
    if arguments.plan is not None:
        if given := given_plan_options(arguments):
            raise InputError(f"{given[0]} cannot be used with --plan, which fixes the design")
        return PilotPlan.load(arguments.plan)
    arguments.hopping |= ESTIMATORS[arguments.estimator].needs_hopping
    gains = PAPER_GAINS if recorded is None else recorded.gains / recorded.gains.max()
    return plan_from_options(arguments, gains)


def _sizes(
    arguments: argparse.Namespace, plan: PilotPlan, recorded: ReplayedChannel | None
) -> tuple[int, int]:
    n_antennas, n_frames = PAPER_ANTENNAS, DEFAULT_FRAMES
    if recorded is not None:
        n_frames, n_antennas, n_users = recorded.h.shape
        if n_users != plan.n_users:
            raise InputError(f"{arguments.channel} has {n_users} users, the plan {plan.n_users}")
        if arguments.antennas not in (None, n_antennas):
            raise InputError(
                f"--antennas is {arguments.antennas}, but {arguments.channel} has {n_antennas}"
            )
    if arguments.frames is not None:
        wanted = checks.integer("--frames", arguments.frames, 1, MAX_FRAME_INDEX)
        if recorded is not None and wanted > n_frames:
            print(f"mmimo: {arguments.channel} has only {n_frames} frames", file=sys.stderr)
        n_frames = wanted if recorded is None else min(wanted, n_frames)
    return n_antennas if arguments.antennas is None else arguments.antennas, n_frames


def _print_report(plan: PilotPlan, result: dict[str, Any]) -> None:
    print(
        "{antennas} antennas, {users} users, {pilots} pilot symbols ({method}{}), "
        "estimator {estimator}, {frames_counted} frames\n".format(
            ", hopping" * plan.hopping, **result
        )
    )
    directions = [name for name in DIRECTIONS if name in result]
    rows = [
        [
            plan.names[user] if plan.names else str(user),
            f"{plan.gains[user]:.3g}",
            *(f"{result[key][user]:.4f}" for key in ("nmse", "nmse_theory")),
            *(f"{result[name]['bit_error_rates'][user]:.4f}" for name in directions),
        ]
        for user in map(int, plan.active.nonzero()[0])
    ]
    source = "theory" if result["estimator"] in CLOSED_FORMS else "reported"
    print_table(["user", "gain", "error", source, *(f"{name} BER" for name in directions)], rows)
    print(
        "\nWSMSE measured {wsmse:.4f} +- {standard_error:.4f}, {} {wsmse_theory:.4f}; "
        "the bound for one frame of pilots is {bound:.4f}".format(source, **result)
    )
    for name in directions:
        print(
            "{}: bit error rate {bit_error_rate:.4f}, {spectral_efficiency:.2f} bit/s/Hz over the "
            "whole frame, of which its data fills {share:.0%}".format(name, **result[name])
        )

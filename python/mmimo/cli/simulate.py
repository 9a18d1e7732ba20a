"""``mmimo simulate``."""

import argparse
import sys
from typing import Any

import numpy as np

from mmimo.channels.replay import Replayed
from mmimo.cli import link_options
from mmimo.cli.impairment_options import add_impairment_options, impairment_options
from mmimo.cli.link_options import Typed, ofdm_from_options, typed_or
from mmimo.cli.plan_options import add_plan_options, given_plan_options, request_from_options
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_ANTENNAS, MAX_FRAME_INDEX, MAX_USERS
from mmimo.core.paper import PAPER_ANTENNAS, PAPER_GAINS
from mmimo.design import design_pilots
from mmimo.estimation.registry import ESTIMATORS, methods_that_need_hopping
from mmimo.link.precoding import PRECODERS
from mmimo.plan import PilotPlan
from mmimo.receiving.detector import RECEIVER_DETECTORS
from mmimo.studies import link
from mmimo.studies.link import OFDM_ANTENNAS, OFDM_FRAMES, Ofdm, within
from mmimo.studies.output import print_json
from mmimo.studies.simulation.report import print_report
from mmimo.studies.traffic import Load

DEFAULT_FRAMES = 2000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "What is not given is as in the paper: 32 gains, N = 16, M = 128, 10 dB. With OFDM it is "
        f"{OFDM_ANTENNAS} antennas, {OFDM_FRAMES} frames, no downlink, and the fewest pilot "
        f"symbols that give each user {link.VALUES_PER_USER} subcarriers."
    )
    parser.add_argument("--plan", metavar="FILE", help="a saved plan, in place of a design")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    add_plan_options(parser)

    add = parser.add_argument_group("channel").add_argument
    add("--channel", default="rayleigh", metavar="C", help=link_options.CHANNELS)
    add("--antennas", type=int, metavar="M", help="of a channel file, the first M")
    add("--users", type=int, metavar="K", help="the first K of the gains or of a channel file")
    add("--frames", type=int, metavar="F", help=f"(default: {DEFAULT_FRAMES}, or the file's)")
    link_options.add_link_options(parser)
    link_options.add_data_options(parser)

    add = parser.add_argument_group("station").add_argument
    hopping = " and ".join(methods_that_need_hopping())
    add("--estimator", choices=ESTIMATORS, default="lmmse", help=f"{hopping} turn --hopping on")
    add("--detector", choices=RECEIVER_DETECTORS, default="mmse")
    add("--track-phase", action="store_true", help="follow each user's phase through the frame")
    add("--mcs", nargs="+", **link_options.MCS_OPTION)
    add("--precoder", choices=PRECODERS, default="rzf")
    add("--downlink", type=int, default=40, action=Typed, metavar="T", help="downlink symbols (40)")
    add("--guard", type=int, default=0, metavar="T", help="silent symbols after each direction")
    add_impairment_options(parser)


def run(arguments: argparse.Namespace) -> None:
    _simulate(arguments)


def _simulate(arguments: argparse.Namespace) -> None:
    from mmimo.studies.simulation.flowgraph import Simulation

    files = link_options.load_files(arguments, [arguments.channel])
    recorded = files.get(arguments.channel)
    channel = link_options.model_options(arguments, [arguments.channel])
    channel |= impairment_options(arguments)
    if arguments.users is not None:
        checks.integer("--users", arguments.users, 1, MAX_USERS)
    plan, ofdm = (_designed_plan if arguments.plan is None else _saved_plan)(arguments, recorded)
    n_antennas, n_frames = _sizes(arguments, plan, ofdm, recorded)
    model = arguments.channel if recorded is None else recorded.part(n_antennas, plan.gains)
    shape = arguments.array_shape or getattr(model, "array_shape", None)
    shape = shape and tuple(shape)
    channel |= {"model": model, "array_shape": shape, "ageing": not arguments.no_ageing}
    n_uplink = typed_or(arguments, "uplink", link.LTE_SYMBOLS - 1, ofdm)
    n_downlink = typed_or(arguments, "downlink", 0, ofdm)
    frame = link.frame_with(ofdm, plan.n_pilots, n_uplink, n_downlink, arguments.guard)
    simulation = Simulation(
        plan,
        frame,
        n_antennas,
        n_frames,
        estimator=arguments.estimator,
        detector=arguments.detector,
        precoder=arguments.precoder,
        constellation=arguments.constellation,
        array_shape=shape,
        track_phase=arguments.track_phase,
        channel={**channel, "sample_rate": arguments.sample_rate},
        load=_load(arguments, plan),
        skip=checks.integer("--skip", arguments.skip, 0, n_frames - 1),
        seed=arguments.seed,
    )
    link_options.tell_of_files(arguments, files)
    result: dict[str, Any] = {"antennas": n_antennas, "users": plan.n_users}
    result |= {"pilots": plan.n_pilots, "ofdm": ofdm and ofdm._asdict()}
    result |= {name: getattr(plan, name) for name in ("noise_var", "method", "hopping")}
    result |= {"estimator": arguments.estimator, **simulation.measure()}
    if packets := result.get("packets"):
        hertz = (
            ofdm.sample_rate * ofdm.n_subcarriers / ofdm.fft_size if ofdm else arguments.sample_rate
        )
        packets["goodput_bits_per_second"] = hertz and hertz * packets["goodput"]
    if arguments.json:
        print_json(result)
    else:
        print_report(plan, ofdm, result)


def _load(arguments: argparse.Namespace, plan: PilotPlan) -> Load | None:
    schemes, length = arguments.mcs, link_options.packet_bytes(arguments)
    if schemes and len(schemes) not in (1, plan.n_users):
        raise InputError(f"--mcs has {len(schemes)} schemes; it must have 1 or {plan.n_users}")
    return Load(schemes * (plan.n_users // len(schemes)), length) if schemes else None


def _saved_plan(
    arguments: argparse.Namespace, recorded: Replayed | None
) -> tuple[PilotPlan, Ofdm | None]:
    if given := given_plan_options(arguments):
        raise InputError(f"{given[0]} cannot be used with --plan, which fixes the design")
    plan = PilotPlan.load(arguments.plan)
    if arguments.users not in (None, plan.n_users):
        raise InputError(f"--users is {arguments.users}, but the plan has {plan.n_users}")
    if arguments.wideband not in (None, plan.wideband):
        raise InputError(
            f"--wideband cannot change the plan, which is{' not' * (not plan.wideband)} wideband"
        )
    names = ("fft_size", "cp_len", "n_subcarriers") if plan.wideband else ()
    made_for = {name: getattr(plan.band, name) for name in names}
    channel = recorded or arguments.channel
    return plan, ofdm_from_options(arguments, channel, wideband=plan.wideband, **made_for)


def _designed_plan(
    arguments: argparse.Namespace, recorded: Replayed | None
) -> tuple[PilotPlan, Ofdm | None]:
    arguments.hopping |= ESTIMATORS[arguments.estimator].needs_hopping
    ofdm = ofdm_from_options(arguments, recorded or arguments.channel)
    if recorded is None:
        gains = np.resize(PAPER_GAINS, arguments.users or PAPER_GAINS.size)
    else:
        count = within("--users", arguments.users, recorded.gains.size, arguments.channel)
        gains = recorded.gains[:count] / recorded.gains[:count].max()
    request = request_from_options(arguments, gains, arguments.users)
    n_pilots = arguments.pilots
    n_pilots = link.usual_pilots(ofdm, len(request["gains"])) if n_pilots is None else n_pilots
    request |= link.design_options(ofdm, n_pilots, arguments.multipath)
    return design_pilots(n_pilots=n_pilots, **request), ofdm


def _sizes(
    arguments: argparse.Namespace, plan: PilotPlan, ofdm: Ofdm | None, recorded: Replayed | None
) -> tuple[int, int]:
    n_antennas, n_frames = (
        (OFDM_ANTENNAS, OFDM_FRAMES) if ofdm else (PAPER_ANTENNAS, DEFAULT_FRAMES)
    )
    if recorded is not None:
        n_antennas, n_frames, n_users = (
            recorded.n_antennas,
            recorded.n_frames or 0,
            recorded.gains.size,
        )
        if n_users < plan.n_users or (n_users > plan.n_users and arguments.users is None):
            cure = f"; --users {plan.n_users} takes its first ones" * (n_users > plan.n_users)
            raise InputError(
                f"{arguments.channel} has {n_users} users, the plan {plan.n_users}{cure} "
                f"({recorded.description}; --axes sets another order)"
            )
        if arguments.antennas is not None:
            checks.integer("--antennas", arguments.antennas, 1, MAX_ANTENNAS)
            within("--antennas", arguments.antennas, n_antennas, arguments.channel)
    if arguments.frames is not None:
        wanted = checks.integer("--frames", arguments.frames, 1, MAX_FRAME_INDEX)
        if recorded is not None and wanted > n_frames:
            print(f"mmimo: {arguments.channel} has only {n_frames} frames", file=sys.stderr)
        n_frames = wanted if recorded is None else min(wanted, n_frames)
    return n_antennas if arguments.antennas is None else arguments.antennas, n_frames

"""``mmimo design``: from a file of gains to a saved plan."""

import argparse
import dataclasses
import json
import warnings
from pathlib import Path
from typing import Any

from mmimo.cli.link_options import flag
from mmimo.cli.plan_options import add_plan_options, given_plan_options, request_from_options
from mmimo.core.checks import InputError, shown
from mmimo.design import design_pilots, pilots_needed, relaxed_bound, update_user
from mmimo.design.exports import check_export_name, export_plan
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.studies.canvas import check_picture_name, save_picture
from mmimo.studies.design import report
from mmimo.studies.design.plot import plan_picture
from mmimo.studies.link import fitting_ofdm


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_plan_options(parser)
    parser.add_argument(
        "--target-error",
        type=float,
        metavar="E",
        help="in place of --pilots: use the fewest pilot symbols that reach this WSMSE",
    )
    about = "--fft-size makes the pilots vary across subcarriers, so many users fit one symbol."
    add = parser.add_argument_group("a wideband plan", about).add_argument
    add("--fft-size", type=int, metavar="L", help="of the OFDM symbols")
    add("--cp-len", type=int, metavar="C", help="the cyclic prefix, in samples (144 of 2048)")
    add("--subcarriers", type=int, metavar="S", help="those in use (1200 of 2048)")
    add("--multipath", type=float, nargs="+", metavar="P", help="powers of taps a sample apart")
    add = parser.add_argument_group("a saved plan").add_argument
    add("--plan", metavar="FILE", help="show, change or convert this plan; design nothing")
    add("--off", action="append", metavar="USER", help="switch a user off, by name or number")
    add("--on", action="append", metavar="USER", help="switch a user on")
    add("--set-gain", action="append", metavar="USER=G", help="give a user another linear gain")
    add = parser.add_argument_group("results").add_argument
    add(
        "-o",
        "--output",
        action="append",
        default=[],
        metavar="FILE",
        help="the plan as .json, .npy or .mat, or each user's error as .csv; may be repeated",
    )
    add("--plot", metavar="FILE", help="the pilots and each user's error: .png, .svg, .pdf")
    add("--relaxation", action="store_true", help="check the bound with the SDP (needs CVXPY)")
    add("--json", action="store_true", help="print the results as JSON")


def run(arguments: argparse.Namespace) -> None:
    _check_outputs(arguments)
    plan = _designed(arguments) if arguments.plan is None else _loaded(arguments)
    plan = _changed(plan, arguments)
    relaxed = None
    if arguments.relaxation and plan.wideband:
        raise InputError("--relaxation checks the paper's bound, so it takes no wideband plan")
    if arguments.relaxation and plan.active.any():
        gains, powers = plan.gains[plan.active], plan.powers[plan.active]
        relaxed = relaxed_bound(gains, plan.n_pilots, plan.noise_var, powers)
    for path in arguments.output:
        export_plan(plan, path)
    if arguments.plot is not None:
        save_picture(plan_picture(plan), arguments.plot)
    if arguments.json:
        print(json.dumps(report.as_fields(plan, relaxed)))
    else:
        written = [path for path in (*arguments.output, arguments.plot) if path]
        report.show(plan, relaxed, arguments.target_error, written)
    if plan.unestimated.size:
        warnings.warn(report.unestimated_warning(plan), stacklevel=1)


def _check_outputs(arguments: argparse.Namespace) -> None:
    for path in arguments.output:
        check_export_name(path)
        if arguments.gains and Path(path).exists() and Path(path).samefile(arguments.gains):
            raise InputError(f"-o {path} would overwrite the gain file; choose another name")
    if arguments.plot is not None:
        check_picture_name(arguments.plot)


def _designed(arguments: argparse.Namespace) -> PilotPlan:
    if arguments.gains is None:
        raise InputError("give --gains FILE, or --plan FILE for a saved plan")
    if (arguments.pilots is None) == (arguments.target_error is None):
        raise InputError("give either --pilots N or --target-error E")
    if arguments.snr_db is None and arguments.noise_var is None:
        raise InputError("give --snr-db S or --noise-var V")
    request = request_from_options(arguments) | _wideband_request(arguments)
    n_pilots = arguments.pilots
    if n_pilots is None:
        n_pilots = pilots_needed(target=arguments.target_error, **request)
    if "frame" in request:
        request["frame"] = dataclasses.replace(request["frame"], n_pilots=n_pilots)
    return design_pilots(n_pilots=n_pilots, **request)


def _wideband_flags(arguments: argparse.Namespace) -> list[str]:
    names = "fft_size", "cp_len", "subcarriers", "multipath"
    return [flag(name) for name in names if getattr(arguments, name) is not None]


def _wideband_request(arguments: argparse.Namespace) -> dict[str, Any]:
    """The format is the one that ``simulate`` takes for the same flags."""
    if not arguments.fft_size:
        if others := set(_wideband_flags(arguments)) - {"--fft-size"}:
            raise InputError(f"{min(others)} is for a wideband plan, which needs --fft-size")
        return {}
    given = {"cp_len": arguments.cp_len, "n_subcarriers": arguments.subcarriers}
    given = {name: value for name, value in given.items() if value is not None}
    n_taps = len(arguments.multipath or [1])
    ofdm = fitting_ofdm("rayleigh", n_taps, fft_size=arguments.fft_size, **given)
    assert ofdm is not None
    sizes = {name: getattr(ofdm, name) for name in ("fft_size", "cp_len", "n_subcarriers")}
    return {"frame": FrameFormat(1, **sizes), "profiles": arguments.multipath}


def _loaded(arguments: argparse.Namespace) -> PilotPlan:
    idle = given_plan_options(arguments) + ["--target-error"] * (arguments.target_error is not None)
    idle = [name for name in idle if name != "--encoding"] + _wideband_flags(arguments)
    if idle:
        raise InputError(f"{', '.join(idle)} cannot be used with --plan, which is designed already")
    return PilotPlan.load(arguments.plan, encoding=arguments.encoding)


def _changed(plan: PilotPlan, arguments: argparse.Namespace) -> PilotPlan:
    for user in arguments.off or ():
        plan = update_user(plan, _slot(plan, user), active=False)
    for setting in arguments.set_gain or ():
        user, _, text = setting.rpartition("=")
        try:
            gain = float(text if user else "")
        except ValueError:
            raise InputError(f"--set-gain is {shown(setting)}; it must be like 3=0.25") from None
        plan = update_user(plan, _slot(plan, user), gain=gain)
    for user in arguments.on or ():
        plan = update_user(plan, _slot(plan, user), active=True)
    return plan


def _slot(plan: PilotPlan, user: str) -> int:
    """A name goes before a number, since users may be called 1 to K."""
    for labels in (plan.names or (), tuple(map(str, range(plan.n_users)))):
        if labels.count(user) == 1:
            return labels.index(user)
    raise InputError(
        f"the user is {shown(user)}; it must be one user's name, or 0 to {plan.n_users - 1}"
    )

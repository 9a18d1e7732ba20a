"""The options with which ``simulate`` spoils the link."""

import argparse
import dataclasses
from typing import Any

from mmimo.channels import Impairments
from mmimo.core.checks import InputError


def add_impairment_options(parser: argparse.ArgumentParser) -> None:
    about = "Jitters are new in each frame. Delays and offsets are one for all, or one for each."
    add = parser.add_argument_group("the users' impairments", about).add_argument
    add("--phase-jitter-deg", type=float, metavar="A", help="+- this; 180 for free oscillators")
    add("--timing-jitter", type=float, metavar="T", help="rms, in samples")
    add("--gain-jitter-db", type=float, metavar="G", help="rms")
    add("--delays", type=float, nargs="+", metavar="T", help="in samples; negative is early")
    add("--frequency-offsets", type=float, nargs="+", metavar="HZ", help="they need --sample-rate")
    add(
        "--joins",
        type=_user_and_frame,
        nargs="+",
        metavar="USER:FRAME",
        help="users that start late",
    )
    add("--leaves", type=_user_and_frame, nargs="+", metavar="USER:FRAME", help="users that stop")

    about = "Levels are in dB over the mean signal at an antenna. Ports count from 0."
    add = parser.add_argument_group("the station's impairments", about).add_argument
    add("--dc-db", type=float, metavar="L", help="a DC offset")
    add("--tone-db", type=float, metavar="L", help="an interfering tone")
    add("--tone-frequency", type=float, metavar="F", help="in cycles per sample (0.123)")
    add("--interferer-db", type=float, metavar="L", help="a wideband interferer")
    ports: dict[str, Any] = {"type": int, "nargs": "+", "metavar": "PORT"}
    add("--unplugged", **ports, help="ports with noise alone")
    add("--noisy", **ports, help="ports with more noise")
    add("--noisy-db", type=float, metavar="L", help="how much more (30)")
    add("--skewed", **ports, help="ports that are late")
    add("--skew", type=int, metavar="T", help="by how many samples (1)")
    add("--swapped", **ports, help="ports with I and Q swapped")
    add("--start-frame", type=int, metavar="F", help="the first frame that has these (0)")
    add("--end-frame", type=int, metavar="F", help="the first that is clean again")


def impairment_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """For ``array_channel``."""
    names = [field.name for field in dataclasses.fields(Impairments)]
    given = {name: x for name in names if (x := getattr(arguments, name)) is not None}
    given |= {name: dict(given[name]) for name in ("joins", "leaves") if name in given}
    for detail, trouble in (
        ("tone_frequency", "tone_db"),
        ("noisy_db", "noisy"),
        ("skew", "skewed"),
    ):
        if detail in given and trouble not in given:
            raise InputError(f"--{detail} needs --{trouble}".replace("_", "-"))
    if arguments.frequency_offsets and arguments.sample_rate is None:
        raise InputError("--frequency-offsets are in Hz, so they need --sample-rate")
    options: dict[str, Any] = {"impairments": Impairments(**given)}
    for name in ("delays", "frequency_offsets"):
        if values := getattr(arguments, name):
            options[name] = values if len(values) > 1 else values[0]
    return options


def _user_and_frame(text: str) -> tuple[int, int]:
    try:
        user, frame = map(int, text.split(":"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} must be USER:FRAME, such as 3:100") from None
    return user, frame

"""The options with which ``estimate`` and ``check`` describe a recording."""

import argparse
import dataclasses
import os
from collections.abc import Iterable
from pathlib import Path

from mmimo.core.checks import InputError
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.recordings import Recording, open_recording
from mmimo.recordings.station import TIMINGS
from mmimo.recordings.storage import file_id

RECORDING_HELP = "SigMF recording, Collection or archive; or one file each"
FRAME_LENGTHS = {
    "--uplink": ("n_uplink", "T", "uplink data symbols"),
    "--downlink": ("n_downlink", "D", "downlink symbols"),
    "--guard": ("guard", "G", "symbols in each of the two guards"),
    "--fft-size": ("fft_size", "SIZE", "for OFDM"),
    "--cp-len": ("cp_len", "SAMPLES", "the cyclic prefix"),
    "--subcarriers": ("n_subcarriers", "S", "subcarriers in use"),
}


def add_recording_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("pilots and timing").add_argument
    add("--plan", metavar="FILE", help="the pilots at the start")
    add("--timing", choices=TIMINGS, help="default: preamble if the frame has one, else start")
    add("--offset", type=int, default=0, metavar="SAMPLES", help="before the first frame")
    add("--first-frame", type=int, default=0, metavar="F", help="the first frame's index")
    add = parser.add_argument_group("frame format").add_argument
    for option, (name, metavar, text) in FRAME_LENGTHS.items():
        kind = _lengths if name == "cp_len" else int
        add(option, dest=name, type=kind, metavar=metavar, help=text)
    add("--preamble", action="store_true", default=None, help="frames start with the preamble")
    add("--beacon", action="store_true", default=None, help="the downlink starts with the beacon")
    add = parser.add_argument_group("raw files").add_argument
    add("--datatype", metavar="TYPE", help="such as cf32_le, ci16_le or cu8")
    add("--channels", type=int, default=1, metavar="C", help="antennas interleaved in each file")


def _lengths(text: str) -> int | list[int]:
    """Another system's symbols may differ in their prefix."""
    try:
        return [int(word) for word in text.split(",")] if "," in text else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of samples") from None


def recording_from(arguments: argparse.Namespace, sample_rate: float | None = None) -> Recording:
    return open_recording(
        arguments.recording,
        datatype=arguments.datatype,
        n_channels=arguments.channels,
        sample_rate=sample_rate,
    )


def plan_from(arguments: argparse.Namespace, recording: Recording) -> PilotPlan:
    plan = PilotPlan.load(arguments.plan) if arguments.plan else recording.plan
    if plan is None:
        raise InputError(f"{arguments.recording[0]} stores no plan; give --plan")
    return plan


def frame_from(
    arguments: argparse.Namespace, stored: FrameFormat | None, plan: PilotPlan
) -> FrameFormat:
    """The options override the ``stored`` format. A wideband plan knows its OFDM format."""
    names = [name for name, _, _ in FRAME_LENGTHS.values()] + ["preamble", "beacon"]
    given = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    if arguments.timing == "preamble" and stored is None:
        given["preamble"] = True
    if stored is None:
        ofdm = ("fft_size", "cp_len", "n_subcarriers") if plan.wideband else ()
        stored = FrameFormat(plan.n_pilots, **{name: getattr(plan.band, name) for name in ofdm})
    for name, derived in (("n_downlink", "n_training"), ("fft_size", "n_subcarriers")):
        if given.get(name, getattr(stored, name)) != getattr(stored, name):
            given.setdefault(derived, None)
    return dataclasses.replace(stored, **given)


def check_outputs(
    names: Iterable[str], recording: Recording | None, others: Iterable[str | None]
) -> None:
    """No output may be an input, be it of the recording or one of the ``others``."""
    names = list(names)
    inputs = set() if recording is None else {file.id for file in recording.files}
    inputs |= {file_id(Path(name).stat()) for name in others if name}
    for name in names:
        path = Path(name)
        if path.exists() and file_id(path.stat()) in inputs:
            raise InputError(f"{name} is an input; give the output another name")
        if path.exists() and not (path.is_file() or path.is_char_device()):
            raise InputError(f"{name or repr(name)} is a folder or a pipe; name a file to write")
    if len({os.path.realpath(name) for name in names}) < len(names):
        raise InputError("two outputs have the same name")

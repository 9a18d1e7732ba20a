"""``mmimo check``: measures antennas and users, and says what to change."""

import argparse
import logging
import tempfile
from pathlib import Path

from mmimo.cli.recording_options import (
    RECORDING_HELP,
    add_recording_options,
    check_outputs,
    frame_from,
    plan_from,
    recording_from,
)
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_FRAME_INDEX
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.recordings import Recording, open_recording
from mmimo.replay.framing import Framing, choose_timing
from mmimo.setting import check_antennas, check_plan_fits
from mmimo.studies.canvas import check_picture_name, save_picture
from mmimo.studies.check.advice import advise
from mmimo.studies.check.plot import survey_picture
from mmimo.studies.check.report import print_summary, summary
from mmimo.studies.check.stretch import frames_that_fit
from mmimo.studies.check.survey import survey
from mmimo.studies.output import print_json

CANNOT_WORK = 1
# Users that follow the beacon need to find it first.
BEACON_SECONDS = 1.0
RADIO_OPTIONS = ("frequency", "rx_gain", "reference", "antenna", "subdev", "pulse_offset")

log = logging.getLogger("mmimo")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The exit code is 1 if the link cannot work as it is."
    add = parser.add_argument
    add("recording", nargs="*", help=f"{RECORDING_HELP}; or none, with --device")
    add("-o", "--plot", default="check.png", metavar="FILE", help="default: check.png")
    add("--save-plan", metavar="FILE", help="the same pilots, with the measured gains and noise")
    add("--json", action="store_true", help="print the result as JSON")
    add("--frames", type=int, default=100, metavar="F", help="how many to examine (100)")
    add("--skip", type=int, default=0, metavar="F", help="first frames to leave out")
    add("--full-scale", type=float, default=1.0, metavar="A", help="of the converters (1)")
    add("--sample-rate", type=float, metavar="HZ", help="of the radios, or of raw files")
    add_recording_options(parser)
    about = "As in usrp_array. The timing is by clock, unless the frame has a preamble."
    add = parser.add_argument_group("live radios", about).add_argument
    add("--device", metavar="ARGS", help="UHD's arguments, such as addr=192.168.10.2")
    add("--antennas", type=int, metavar="M")
    add("--frequency", type=float, metavar="HZ")
    add("--rx-gain", type=float, metavar="DB", help="default: 20")
    add("--reference", metavar="NAME", help="external (the default), gpsdo or internal")
    add("--antenna", metavar="NAME", help="the connector (TX/RX)")
    add("--subdev", metavar="SPEC")
    add("--pulse-offset", type=float, metavar="SECONDS")
    add("--beacon-gain", type=float, metavar="DB", help="send the beacon, at this transmit gain")
    add("--record", metavar="NAME", help="keep the samples as a recording")


def run(arguments: argparse.Namespace) -> int:
    check_picture_name(arguments.plot)
    checks.integer("--frames", arguments.frames, 1, MAX_FRAME_INDEX)
    checks.integer("--skip", arguments.skip, 0, MAX_FRAME_INDEX)
    checks.level("--full-scale", arguments.full_scale)
    if bool(arguments.recording) == (arguments.device is not None):
        raise InputError("give either a recording or --device")
    outputs = [name for name in (arguments.plot, arguments.save_plan) if name is not None]
    if arguments.device is not None:
        with tempfile.TemporaryDirectory() as folder:
            return _check(arguments, *_from_radios(arguments, Path(folder), outputs))
    for name in (*RADIO_OPTIONS, "antennas", "beacon_gain", "record"):
        if getattr(arguments, name) is not None:
            raise InputError(f"--{name.replace('_', '-')} needs --device")
    recording = recording_from(arguments, arguments.sample_rate)
    plan = plan_from(arguments, recording)
    check_outputs(outputs, recording, [arguments.plan])
    return _check(arguments, recording, plan, frame_from(arguments, recording.frame, plan))


def _from_radios(
    arguments: argparse.Namespace, folder: Path, outputs: list[str]
) -> tuple[Recording, PilotPlan, FrameFormat]:
    from mmimo.studies.check.capture import capture  # a recording needs no GNU Radio

    for name in ("plan", "antennas", "sample_rate", "frequency"):
        if getattr(arguments, name) is None:
            raise InputError(f"--device needs --{name.replace('_', '-')}")
    plan = PilotPlan.load(arguments.plan)
    frame = frame_from(arguments, None, plan)
    check_plan_fits(plan, frame)
    check_outputs(outputs, None, [arguments.plan])
    radio = {name: x for name in RADIO_OPTIONS if (x := getattr(arguments, name)) is not None}
    radio["n_antennas"] = check_antennas(arguments.antennas, frame)
    radio["sample_rate"] = checks.level("--sample-rate", arguments.sample_rate)
    if arguments.beacon_gain is not None:
        if not frame.beacon:
            raise InputError("--beacon-gain needs a frame with --beacon")
        radio |= {"n_transmit": 1, "tx_gain": arguments.beacon_gain}
        arguments.skip += round(BEACON_SECONDS * arguments.sample_rate / frame.n_samples)
    n_frames = arguments.skip + frames_that_fit(plan, frame, arguments.antennas, arguments.frames)
    timing = arguments.timing or ("preamble" if frame.preamble else "clock")
    path = arguments.record or folder / "check"
    written = capture(path, plan, frame, timing, n_frames, device=arguments.device, **radio)
    return open_recording(written), plan, frame


def _check(
    arguments: argparse.Namespace, recording: Recording, plan: PilotPlan, frame: FrameFormat
) -> int:
    check_plan_fits(plan, frame)
    check_antennas(recording.n_antennas, frame)
    timing = choose_timing(arguments.timing or recording.timing, frame)
    framing = Framing(recording, frame, timing, arguments.offset, arguments.first_frame)
    found = survey(framing, plan, arguments.skip, arguments.frames, arguments.full_scale)
    for text in recording.warnings:
        log.warning("warning: %s", text)
    steps = advise(found, arguments.save_plan)
    result = summary(found, steps)
    save_picture(survey_picture(found, result["works"]), arguments.plot)
    saved = [arguments.plot]
    if arguments.save_plan is not None and found.measured_plan is not None:
        found.measured_plan.save(arguments.save_plan)
        saved.append(arguments.save_plan)
    elif arguments.save_plan is not None:
        log.warning("warning: no plan is saved, as no user is heard")
    if arguments.json:
        print_json(result)
    else:
        print(f"Saved {' and '.join(saved)}.")
        print_summary(result)
    return 0 if result["works"] else CANNOT_WORK

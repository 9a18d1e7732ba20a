"""``mmimo estimate``: the channel in every frame of a recording."""

import argparse
import contextlib
import dataclasses
import json
import logging
import os
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from mmimo.core.checks import InputError
from mmimo.estimation.registry import ESTIMATORS
from mmimo.files.atomic import replacing
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.recordings import Recording, estimate_recording, open_recording
from mmimo.recordings.npy_writer import NpyWriter
from mmimo.recordings.station import TIMINGS
from mmimo.recordings.storage import file_id

FRAME_LENGTHS = {
    "--uplink": ("n_uplink", "T", "uplink data symbols"),
    "--downlink": ("n_downlink", "D", "downlink symbols"),
    "--guard": ("guard", "G", "symbols in each of the two guards"),
    "--fft-size": ("fft_size", "SIZE", "for OFDM"),
    "--cp-len": ("cp_len", "SAMPLES", "the cyclic prefix"),
    "--subcarriers": ("n_subcarriers", "S", "subcarriers in use"),
}

log = logging.getLogger("mmimo")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "A recording by sigmf_sink needs only -o. An option overrides what is stored."
    add = parser.add_argument
    add("recording", nargs="+", help="SigMF recording, Collection or archive; or one file each")
    add("-o", "--output", required=True, metavar="H.npy", help="(frames, [subcarriers,] M, K)")
    add("--indices", metavar="FILE", help="each row's frame index (default: H.frames.npy)")
    add("--error-var", metavar="FILE", help="also save the error variances")
    add("--json", action="store_true", help="print the summary as JSON")
    add = parser.add_argument_group("receiver").add_argument
    add("--plan", metavar="FILE", help="the pilots at the start")
    add("--estimator", choices=ESTIMATORS, help="default: lmmse")
    add("--array-shape", type=int, nargs=2, metavar=("COLUMNS", "ROWS"), help="of the antennas")
    add("--constellation", metavar="NAME", help="of the uplink data")
    add("--timing", choices=TIMINGS, help="default: preamble if the frame has one, else start")
    add("--offset", type=int, default=0, metavar="SAMPLES", help="before the first frame")
    add("--first-frame", type=int, default=0, metavar="F", help="the first frame's index")
    add = parser.add_argument_group("frame format").add_argument
    for option, (name, metavar, text) in FRAME_LENGTHS.items():
        add(option, dest=name, type=int, metavar=metavar, help=text)
    add("--preamble", action="store_true", default=None, help="frames start with the preamble")
    add("--beacon", action="store_true", default=None, help="the downlink starts with the beacon")
    add = parser.add_argument_group("raw files").add_argument
    add("--datatype", metavar="TYPE", help="such as cf32_le, ci16_le or cu8")
    add("--channels", type=int, default=1, metavar="C", help="antennas interleaved in each file")


def run(arguments: argparse.Namespace) -> None:
    recording = open_recording(
        arguments.recording, datatype=arguments.datatype, n_channels=arguments.channels
    )
    plan = PilotPlan.load(arguments.plan) if arguments.plan else recording.plan
    if plan is None:
        raise InputError(f"{arguments.recording[0]} stores no plan; give --plan")
    names = ("timing", "offset", "first_frame", "estimator", "array_shape", "constellation")
    options = {name: getattr(arguments, name) for name in names}
    job = estimate_recording(recording, plan, _frame(arguments, recording, plan), **options)
    outputs = _outputs(arguments, recording)
    summary = _save(job, recording, outputs)
    texts = _warnings(job, recording, summary)
    if arguments.datatype and {"level", "noise", "poor_fit"} & {
        f.event for f in job.figures.findings
    }:
        texts.append("a raw file does not say what it holds; check --datatype and --channels")
    for text in texts:
        log.warning("warning: %s", text)
    if arguments.json:
        print(json.dumps(summary))
        return
    print(f"{outputs['h']}: {tuple(summary['shape'])} complex64, by {job.estimator}")
    print(
        f"frames {summary['first_frame']} to {summary['last_frame']} by timing {job.timing}; "
        f"lost {summary['lost_frames']}, plan changes {job.n_plan_changes}"
    )
    for line in _measured(summary):
        print(line)
    if "frames" in outputs:
        print(f"{outputs['frames']}: the frame index of each row")


def _measured(summary: dict[str, Any]) -> list[str]:
    lines = []
    for name, title in (("sinr_db", "SINR"), ("nmse_db", "error over gain")):
        if values := [value for value in summary[name] if value is not None]:
            lines.append(
                f"{title}: median {np.median(values):.1f} dB, "
                f"users from {min(values):.1f} to {max(values):.1f} dB"
            )
    if summary["noise_db"] is None:
        lines.append("the noise is not measured: that needs uplink data, a guard or OFDM")
    levels = {name: summary[f"{name}_db"] for name in ("level", "noise")}
    if shown := [f"{name} {value:+.1f} dB" for name, value in levels.items() if value is not None]:
        lines.append(f"against the plan: {', '.join(shown)}")
    return lines


def _frame(arguments: argparse.Namespace, recording: Recording, plan: PilotPlan) -> FrameFormat:
    names = [name for name, _, _ in FRAME_LENGTHS.values()] + ["preamble", "beacon"]
    given = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    if arguments.timing == "preamble" and recording.frame is None:
        given["preamble"] = True
    stored = recording.frame or FrameFormat(plan.n_pilots)
    for name, derived in (("n_downlink", "n_training"), ("fft_size", "n_subcarriers")):
        if given.get(name, getattr(stored, name)) != getattr(stored, name):
            given.setdefault(derived, None)
    return dataclasses.replace(stored, **given)


def _outputs(arguments: argparse.Namespace, recording: Recording) -> dict[str, str]:
    """Each file to write, by its field of a batch."""
    outputs = {"h": arguments.output, "frames": arguments.indices, "error_var": arguments.error_var}
    if arguments.indices is None and not Path(arguments.output).is_char_device():
        outputs["frames"] = arguments.output.removesuffix(".npy") + ".frames.npy"
        if Path(outputs["frames"]).is_symlink():  # it may have come with the recording
            raise InputError(f"{outputs['frames']} is a link; remove it, or give --indices")
    outputs = {field: name for field, name in outputs.items() if name is not None}
    inputs = {file.id for file in recording.files}
    inputs |= {file_id(Path(arguments.plan).stat())} if arguments.plan else set()
    for name in outputs.values():
        path = Path(name)
        if path.exists() and file_id(path.stat()) in inputs:
            raise InputError(f"{name} is an input; give the output another name")
        if path.exists() and not (path.is_file() or path.is_char_device()):
            raise InputError(f"{name or repr(name)} is a folder or a pipe; name a file to write")
    if len({os.path.realpath(name) for name in outputs.values()}) < len(outputs):
        raise InputError("two outputs have the same name")
    return outputs


def _save(job: estimate_recording, recording: Recording, outputs: dict[str, str]) -> dict[str, Any]:
    """No file is replaced until all are on the disk."""
    kinds = {
        "h": (job.shape, np.complex64),
        "frames": ((), np.uint64),
        "error_var": ((*job.shape[:-2], job.shape[-1]), np.float32),
    }
    count = lost = non_finite = first = last = 0
    with contextlib.ExitStack() as stack:
        writers = {
            field: NpyWriter(stack.enter_context(replacing(name)), name, *kinds[field])
            for field, name in outputs.items()
        }
        bar = tqdm(total=recording.n_samples, unit="S", unit_scale=True, disable=None, delay=1)
        stack.enter_context(bar)
        for batch in job:
            for field, writer in writers.items():
                writer.append(getattr(batch, field))
            lost += max(int(batch.frames[0]) - last - 1, 0) if count else 0
            first, last = first if count else int(batch.frames[0]), int(batch.frames[-1])
            finite = np.isfinite(batch.h.view(np.float32)).reshape(len(batch.h), -1).all(axis=1)
            count, non_finite = count + len(finite), non_finite + int((~finite).sum())
            bar.update(min(job.position, recording.n_samples) - bar.n)
        if not count:
            wanted = "preamble" if job.timing == "preamble" else "whole frame"
            raise InputError(
                f"found no {wanted} in the recording's {recording.n_samples} samples; "
                f"a frame has {job.frame.n_samples}"
            )
        for writer in writers.values():
            writer.finish()
    return {
        "shape": [count, *job.shape],
        "frames": count,
        "first_frame": first,
        "last_frame": last,
        "lost_frames": lost,
        "non_finite_frames": non_finite,
        "plan_changes": job.n_plan_changes,
        "timing": job.timing,
        "estimator": job.estimator,
        **job.figures.summary(),
    }


def _warnings(job: estimate_recording, recording: Recording, summary: dict[str, Any]) -> list[str]:
    texts = list(recording.warnings)
    if recording.plan is not None and job.plan != recording.plan:
        texts.append("--plan is not the plan that the recording stores")
    if recording.frame is not None and job.frame.n_samples != recording.frame.n_samples:
        texts.append(f"the stored frame has {recording.frame.n_samples} samples, unlike this one")
    if job.n_left_over:
        texts.append(f"the last frame is cut short; its {job.n_left_over} samples are left out")
    if summary["lost_frames"]:
        texts.append(f"{summary['lost_frames']} frames are lost to gaps or missed preambles")
    if summary["non_finite_frames"]:
        texts.append(f"{summary['non_finite_frames']} frames hold a NaN or an infinity")
    return texts + [str(finding) for finding in job.figures.findings]

"""``mmimo estimate``: the channel in every frame of a recording."""

import argparse
import contextlib
import json
import logging
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from mmimo.cli.recording_options import (
    RECORDING_HELP,
    add_recording_options,
    check_outputs,
    frame_from,
    plan_from,
    recording_from,
)
from mmimo.core.checks import InputError
from mmimo.estimation.registry import ESTIMATORS
from mmimo.files.atomic import replacing
from mmimo.recordings import Recording, estimate_recording
from mmimo.recordings.npy_writer import NpyWriter

log = logging.getLogger("mmimo")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "A recording by sigmf_sink needs only -o. An option overrides what is stored."
    add = parser.add_argument
    add("recording", nargs="+", help=RECORDING_HELP)
    add("-o", "--output", required=True, metavar="H.npy", help="(frames, [subcarriers,] M, K)")
    add("--indices", metavar="FILE", help="each row's frame index (default: H.frames.npy)")
    add("--error-var", metavar="FILE", help="also save the error variances")
    add("--json", action="store_true", help="print the summary as JSON")
    add = parser.add_argument_group("receiver").add_argument
    add("--estimator", choices=ESTIMATORS, help="default: lmmse")
    add("--array-shape", type=int, nargs=2, metavar=("COLUMNS", "ROWS"), help="of the antennas")
    add("--constellation", metavar="NAME", help="of the uplink data")
    add_recording_options(parser)


def run(arguments: argparse.Namespace) -> None:
    recording = recording_from(arguments)
    plan = plan_from(arguments, recording)
    names = ("timing", "offset", "first_frame", "estimator", "array_shape", "constellation")
    options = {name: getattr(arguments, name) for name in names}
    job = estimate_recording(
        recording, plan, frame_from(arguments, recording.frame, plan), **options
    )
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


def _outputs(arguments: argparse.Namespace, recording: Recording) -> dict[str, str]:
    """Each file to write, by its field of a batch."""
    outputs = {"h": arguments.output, "frames": arguments.indices, "error_var": arguments.error_var}
    if arguments.indices is None and not Path(arguments.output).is_char_device():
        outputs["frames"] = arguments.output.removesuffix(".npy") + ".frames.npy"
        if Path(outputs["frames"]).is_symlink():  # it may have come with the recording
            raise InputError(f"{outputs['frames']} is a link; remove it, or give --indices")
    outputs = {field: name for field, name in outputs.items() if name is not None}
    check_outputs(outputs.values(), recording, [arguments.plan])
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

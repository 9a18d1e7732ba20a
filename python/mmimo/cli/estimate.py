"""``mmimo estimate``: the channel in every frame of a recording."""

import argparse
import contextlib
import json
import logging
from collections.abc import Iterable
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
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.estimation.registry import ESTIMATORS
from mmimo.files.atomic import replacing
from mmimo.recordings import Recording, estimate_recording
from mmimo.recordings.npy_writer import NpyWriter
from mmimo.replay.foreign.estimating import ForeignEstimates
from mmimo.replay.foreign.pilots import AXES, BIN_ORDERS, load_pilots

FOREIGN_OPTIONS = ("variable", "bin_order", "frame_samples", "find_start")
OWN_OPTIONS = (
    *("plan", "timing", "estimator", "array_shape", "constellation", "preamble", "beacon"),
    *("n_uplink", "n_downlink", "guard", "n_subcarriers"),
)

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
    about = "Also give --fft-size, --offset and --cp-len, which may be a list such as 160,144."
    add = parser.add_argument_group("another OFDM system's capture", about).add_argument
    add("--pilot-symbols", metavar="FILE", help=f"as sent: {AXES}")
    add("--variable", metavar="NAME", help="the file's array, if there are several")
    add("--bin-order", choices=BIN_ORDERS, help="if the file has all FFT bins")
    add("--frame-samples", type=int, metavar="COUNT", help="from frame to frame (one frame only)")
    add("--find-start", action="store_true", default=None, help="search for the offset")


def run(arguments: argparse.Namespace) -> None:
    recording = recording_from(arguments)
    if arguments.pilot_symbols is not None:
        _refuse(arguments, OWN_OPTIONS, "does not go with")
        _run_foreign(arguments, recording)
        return
    _refuse(arguments, FOREIGN_OPTIONS, "needs")
    plan = plan_from(arguments, recording)
    names = ("timing", "offset", "first_frame", "estimator", "array_shape", "constellation")
    options = {name: getattr(arguments, name) for name in names}
    job = estimate_recording(
        recording, plan, frame_from(arguments, recording.frame, plan), **options
    )
    outputs = _outputs(arguments, recording)
    summary = _save(job, recording, outputs)
    summary |= {"plan_changes": job.n_plan_changes, "timing": job.timing}
    summary |= {"estimator": job.estimator, **job.figures.summary()}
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


def _refuse(arguments: argparse.Namespace, names: Iterable[str], relation: str) -> None:
    for name in names:
        if getattr(arguments, name) is not None:
            raise InputError(
                f"--{name.removeprefix('n_').replace('_', '-')} {relation} --pilot-symbols"
            )


def _run_foreign(arguments: argparse.Namespace, recording: Recording) -> None:
    if arguments.cp_len is None:
        raise InputError("--pilot-symbols needs --cp-len, which may be 0")
    if arguments.find_start and arguments.offset:
        raise InputError("--find-start does not go with --offset")
    pilots = load_pilots(
        arguments.pilot_symbols,
        arguments.fft_size,
        np.atleast_1d(arguments.cp_len).tolist(),
        variable=arguments.variable,
        bin_order=arguments.bin_order,
    )
    offset = None if arguments.find_start else arguments.offset
    job = ForeignEstimates(
        recording, pilots, arguments.frame_samples, offset, arguments.first_frame
    )
    outputs = _outputs(arguments, recording)
    summary = _save(job, recording, outputs)
    for text in (*recording.warnings, *job.warnings, *_losses(summary)):
        log.warning("warning: %s", text)
    if arguments.json:
        known = {"estimator": job.method, "offset": job.offset, "noise_var": job.noise_var}
        print(json.dumps({**summary, **known, "subcarriers": pilots.bins.tolist()}))
        return
    print(f"{outputs['h']}: {tuple(summary['shape'])} complex64, by {job.method}")
    print(
        f"FFT bins {pilots.bins[0]} to {pilots.bins[-1]}; the first frame is at sample {job.offset}"
    )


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
    check_outputs(outputs.values(), recording, [arguments.plan, arguments.pilot_symbols])
    return outputs


def _save(
    job: estimate_recording | ForeignEstimates, recording: Recording, outputs: dict[str, str]
) -> dict[str, Any]:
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
        if not count and isinstance(job, estimate_recording):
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
    }


def _warnings(job: estimate_recording, recording: Recording, summary: dict[str, Any]) -> list[str]:
    texts = list(recording.warnings)
    if recording.plan is not None and job.plan != recording.plan:
        texts.append("--plan is not the plan that the recording stores")
    if recording.frame is not None and job.frame.n_samples != recording.frame.n_samples:
        texts.append(f"the stored frame has {recording.frame.n_samples} samples, unlike this one")
    if job.n_left_over:
        texts.append(f"the last frame is cut short; its {job.n_left_over} samples are left out")
    if late := job.mistimed:
        delays = checks.shown({user: arrival.delay for user, arrival in late.items()})
        texts.append(f"users arrive out of time, by these samples: {delays}; run mmimo check")
    return texts + _losses(summary) + [str(finding) for finding in job.figures.findings]


def _losses(summary: dict[str, Any]) -> list[str]:
    texts = {
        "lost_frames": "frames are lost to gaps or missed preambles",
        "non_finite_frames": "frames hold a NaN or an infinity",
    }
    return [f"{summary[name]} {text}" for name, text in texts.items() if summary[name]]

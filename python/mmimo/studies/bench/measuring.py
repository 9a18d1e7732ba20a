"""Timing two things fairly, and naming the machine."""

import contextlib
import platform
import statistics
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_info

from mmimo import __version__
from mmimo.core.kernel import native
from mmimo.core.threads import usable_cores

ROUNDS = 9


class DisagreementError(RuntimeError):
    """A speed means nothing if the results differ."""


def require_same(what: str, ours: Any, baseline: Any, tolerance: float) -> None:
    difference = np.linalg.norm(np.subtract(ours, baseline)) / np.linalg.norm(baseline)
    if not difference <= tolerance:
        raise DisagreementError(f"{what}: gr-mmimo and its baseline differ by {difference:.2g}")


def interleaved(
    calls: Sequence[Callable[[], Any]],
    seconds: float,
    clock: Callable[[], float] = time.perf_counter,
) -> list[float]:
    """The median seconds of each call. They take turns, so that a busy moment hits them alike."""
    samples: list[list[float]] = [[] for _ in calls]
    for _ in range(ROUNDS):
        for call, times in zip(calls, samples, strict=True):
            deadline, end = clock() + seconds / ROUNDS, 0.0
            call()
            while end < deadline:
                start = clock()
                call()
                end = clock()
                times.append(end - start)
    return [statistics.median(times) for times in samples]


def fft_floor(scene: Any) -> float:
    """The CPU seconds of as many FFTs as a frame of ``scene`` has, in the cache."""
    frame, start = scene.frame, time.thread_time()
    native.spin_ffts(frame.fft_size, scene.n_antennas * (frame.n_pilots + frame.n_uplink))
    return time.thread_time() - start


def row(work: str, ours: float, baseline: float, **more: Any) -> dict[str, Any]:
    """Times are in seconds."""
    return {
        "work": work,
        "seconds": ours,
        "baseline_seconds": baseline,
        "ratio": baseline / ours,
        **more,
    }


def _field(path: str, name: str) -> str | None:
    with contextlib.suppress(OSError):
        for line in Path(path).read_text().splitlines():
            if line.startswith(name):
                return line.partition(":")[2].strip()
    return None


def resident_megabytes(peak: bool = False) -> float:
    """NaN where the system does not say."""
    text = _field("/proc/self/status", "VmHWM" if peak else "VmRSS")
    return int(text.split()[0]) * 1024 / 1e6 if text else float("nan")


def machine() -> dict[str, Any]:
    libraries = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    return {
        "cpu": _field("/proc/cpuinfo", "model name") or platform.processor() or platform.machine(),
        "cores": usable_cores(),
        "simd": native.simd_path(),
        "blas": libraries[0]["internal_api"] if libraries else "unknown",
        "numpy": np.__version__,
        "version": __version__,
    }

"""``estimate_recording``: what the live receiver does, from disk and without GNU Radio."""

import dataclasses
import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_FRAME_BYTES
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.receiving.findings import CHECKS_TO_RAISE
from mmimo.receiving.receiver import Receiver
from mmimo.recordings.recording import Recording
from mmimo.replay.figures import Figures
from mmimo.replay.framing import Frames, Framing, choose_timing, read_parts
from mmimo.replay.schedule import StoredSchedule
from mmimo.setting import check_antennas
from mmimo.waveform.arrival import Arrival
from mmimo.waveform.arrival_monitor import ArrivalMonitor
from mmimo.waveform.delay_taps import dense
from mmimo.waveform.fft_window import Placed
from mmimo.waveform.frame_timing import Found, retuned_frames
from mmimo.waveform.noise import quiet_span

BATCH_BYTES = 4 << 20


class Batch(NamedTuple):
    """``frames`` is (F,) uint64: the index of each row of ``h`` and ``error_var``."""

    frames: np.ndarray
    h: np.ndarray
    error_var: np.ndarray


class estimate_recording:
    """Iterate over it to get the estimates in batches of (frames, h, error_var).

    What is not given is as the recording stores it. Stored plan changes hold also with ``plan``.

    Args:
        timing: as ``frame_gatherer``'s. With "start", frames stay on their grid across gaps.
        offset, first_frame: with "start", where the first frame starts, and its index.
        estimator, options: as ``make_estimator``'s ``method`` and options.

    Attributes:
        figures: what is measured so far: ``figures.summary()`` and ``figures.findings``.
        mistimed: by user, the arrivals outside the prefix that are measured so far.
        n_left_over: the samples of a last frame that is not whole, once all is read.
    """

    def __init__(
        self,
        recording: Recording,
        plan: PilotPlan | None = None,
        frame: FrameFormat | None = None,
        *,
        timing: str | None = None,
        offset: int = 0,
        first_frame: int = 0,
        estimator: str | None = None,
        **options: Any,
    ) -> None:
        checks.instance("recording", recording, Recording)
        named = {"plan": plan, "frame": frame, "timing": timing, "estimator": estimator}
        given: dict[str, Any] = {name: value for name, value in named.items() if value is not None}
        station = dataclasses.replace(recording.station, **given)
        if station.plan is None or station.frame is None:
            missing = "plan" if station.plan is None else "frame"
            raise InputError(f"the recording stores no {missing}, so one must be given")
        self.plan, self.frame = station.plan, station.frame
        self.timing = choose_timing(station.timing, self.frame)
        self.estimator = station.estimator or "lmmse"
        n_antennas = check_antennas(recording.n_antennas, self.frame)
        self.shape = self.frame.shape(n_antennas, self.plan.n_users)
        if 8 * math.prod(self.shape) > MAX_FRAME_BYTES:
            raise InputError(
                f"one frame's estimate has shape {self.shape}; "
                f"the limit is {MAX_FRAME_BYTES >> 20} MiB"
            )
        stored = {name: getattr(station, name) for name in ("array_shape", "constellation")}
        self._options = {k: v for k, v in {**stored, **options}.items() if v is not None}
        self._recording = recording
        self._framing = Framing(recording, self.frame, self.timing, offset, first_frame)
        self.n_left_over = self.n_plan_changes = self.position = 0
        self.figures = Figures(self.plan.n_users)
        self.mistimed: dict[int, Arrival] = {}
        self._make_receiver()

    def _make_receiver(self) -> Receiver:
        return Receiver(
            self.plan, self.frame, self.shape[-2], self.estimator, None, **self._options
        )

    def __iter__(self) -> Iterator[Batch]:
        frame, receiver = self.frame, self._make_receiver()
        monitor, self.figures = receiver.detector.monitor, Figures(self.plan.n_users)
        arrivals, self.mistimed = ArrivalMonitor(self.plan, frame, self.shape[-2]), {}
        schedule = StoredSchedule(self.plan, self._framing)
        retunes = [segment.start for segment in self._recording.segments if segment.retuned]
        for frames in self._usable_frames(receiver.estimator.uses_data):
            first, position, left, end, placed, window = frames
            resets = retuned_frames(frame, Found(first, position, left), retunes)
            while left:
                if first in resets:
                    receiver.reset()
                    arrivals.restart()
                count = min(
                    [left, monitor.room, *(index - first for index in resets if index > first)]
                )
                n_whole = (end - position - self._last_read) // frame.n_samples + 1
                count = min(count, max(n_whole, 1))
                count = schedule.advance(first, schedule.hear(position, count))
                parts = self._parts(placed, position, count, end - position)
                found = receiver.receive(first, *parts, plan=schedule.plan)
                self.figures.add(found, monitor)
                arrivals.note(Found(first, position + window.shift, count), schedule.plan)
                self.mistimed |= {a.user: a for _, a in arrivals.watch(window) if a.outside}
                indices = np.arange(count, dtype=np.uint64) + np.uint64(first)
                self.position = position = position + count * frame.n_samples
                self.n_plan_changes = schedule.n_changes
                h = dense(found.h).reshape(count, *self.shape)
                yield Batch(indices, h, found.error_var.reshape(*h.shape[:-2], -1))
                first, left = first + count, left - count
        self.mistimed |= {a.user: a for _, a in arrivals.finish() if a.outside}
        if monitor.n_checks < CHECKS_TO_RAISE:  # too short a recording for a second opinion
            self.figures.note(monitor.causes)

    def _usable_frames(self, with_data: bool) -> Iterator[Frames]:
        """Live, Y leaves before its frame ends. A file that may be cut gives whole frames only."""
        frame, recording = self.frame, self._recording
        frame_bytes = 8 * max(recording.n_antennas * frame.uplink_end, math.prod(self.shape))
        for found in self._framing.frames(max(BATCH_BYTES // frame_bytes, 1)):
            needed = frame.uplink_end if with_data else frame.uplink_start
            needed += found.placed.lateness
            if found.end == recording.n_samples and not recording.complete:
                needed = frame.n_samples
                rest = found.end - found.position - (found.n_frames - 1) * frame.n_samples
                self.n_left_over = rest % frame.n_samples if rest < 2 * frame.n_samples else 0
            room = (found.end - found.position - needed) // frame.n_samples + 1
            yield found._replace(n_frames=max(min(found.n_frames, room), 0))

    @property
    def _last_read(self) -> int:
        """Where the last of a frame's parts ends."""
        return self.frame.beacon_start if self.frame.guard else self.frame.uplink_end

    def _parts(self, placed: Placed, position: int, count: int, available: int) -> list[Any]:
        """Pilots, data and quiet samples. A gap may have cut the later ones off, giving None."""
        frame = self.frame
        begin, end = frame.pilot_start, min(self._last_read, available)
        samples = np.empty((count, self._recording.n_antennas, end - begin), np.complex64)
        read_parts(self._recording, position + begin, frame.n_samples, samples)
        edges = np.array([begin, frame.uplink_start, frame.uplink_end]) + placed.lateness
        spans = list(pairwise(edges.tolist()))
        parts: list[Any] = [
            samples[..., start - begin : stop - begin] if start < stop <= end else None
            for start, stop in (*spans, quiet_span(frame, placed.advance) or (0, 0))
        ]
        with np.errstate(invalid="ignore", over="ignore"):
            symbols = [
                part if part is None else placed.demodulate(frame, part) for part in parts[:2]
            ]
        return [*symbols, parts[2]]

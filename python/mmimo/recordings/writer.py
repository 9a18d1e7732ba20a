"""Writes a SigMF recording piece by piece."""

import dataclasses
import hashlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_ANTENNAS
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan, plan_to_json
from mmimo.recordings.datatypes import parse_datatype
from mmimo.recordings.destination import base_of, check_destination, existing, unused
from mmimo.recordings.growing import GrowingFiles
from mmimo.recordings.stamps import Stamps
from mmimo.recordings.station import Station, plan_change
from mmimo.recordings.storage import META
from mmimo.recordings.track import Time
from mmimo.setting import check_replaces

SIGMF_VERSION = "1.2.0"
DATATYPES = ("cf32_le", "ci16_le")


class RecordingWriter:
    """Writes M interleaved channels to NAME.sigmf-data and NAME.sigmf-meta. Use it in ``with``.

    Args:
        plan, frame, timing, estimator, array_shape, constellation: the receiver's settings, to
            store. The default timing is "preamble" if the frame has one, else "clock" if the
            samples come with a time, else "start".
        datatype: "cf32_le", or "ci16_le" with a full scale of 1.
        overwrite: whether to replace a recording. The new one is NAME.partial until it is closed.

    Attributes:
        n_samples: written so far, for each antenna.
        n_clipped: real and imaginary parts that were beyond the full scale of "ci16_le".
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        n_antennas: int,
        *,
        plan: PilotPlan | None = None,
        frame: FrameFormat | None = None,
        timing: str | None = None,
        estimator: str | None = None,
        array_shape: tuple[int, ...] | None = None,
        constellation: str | None = None,
        sample_rate: float | None = None,
        datatype: str = "cf32_le",
        description: str = "",
        overwrite: bool = False,
    ) -> None:
        self._n_antennas = checks.integer("n_antennas", n_antennas, 1, MAX_ANTENNAS)
        self._station = Station(plan, frame, timing, estimator, array_shape, constellation)
        self._datatype = parse_datatype("datatype", checks.choice("datatype", datatype, DATATYPES))
        checks.instance("description", description, str)
        self._description = description
        self._stamps = Stamps(self._n_antennas, sample_rate)
        self._base = base_of(path)
        check_destination(self._base, checks.flag("overwrite", overwrite))
        draft = unused(Path(f"{self._base}.partial")) if existing(self._base) else self._base
        self._files = GrowingFiles(draft, self._top())
        self._announced: dict[int, bytes] = {}
        self._last_text: str | None = None
        self._plans: list[dict[str, Any]] = []  # heard, and not yet on disk
        self._failed = False
        self.n_samples = self.n_clipped = self._newest_number = 0

    @property
    def path(self) -> Path:
        """The metadata file, as it is named now."""
        return self._files.path(META)

    def write(
        self,
        samples: ArrayLike,
        *,
        time: Time | None = None,
        sample_rate: float | None = None,
        frequency: float | Sequence[float | None] | None = None,
        retune: bool = False,
        fractions: float | Sequence[float] | None = None,
    ) -> None:
        """Adds ``samples``, (M, count). What is left out goes on from the samples before.

        Args:
            time: the first one's ``rx_time``, (whole seconds, fraction). A step in it is a gap.
            frequency: in Hz, for all antennas or for each. A change is a retune.
            retune: marks a retune that kept the frequency.
            fractions: of a sample, by which all antennas or each sample after the grid of
                ``sample_rate``. The default is that of ``time``.
        """
        array = checks.numeric_array("samples", samples)
        if array.ndim != 2 or len(array) != self._n_antennas:
            raise InputError(f"samples has shape {array.shape}; it must be ({self._n_antennas}, n)")
        if self._failed:
            raise InputError(f"{self.path} cannot be continued after a failed write")
        self._stamps.update(self.n_samples, time, sample_rate, frequency, retune, fractions)
        if not array.size:
            return
        stored, n_clipped = self._datatype.encode(np.ascontiguousarray(array.T, np.complex64))
        self._failed = True
        self._files.reopen()
        if not self.n_samples:
            self._stamps.global_rate = self._stamps.rate
            self._files.describe(self._top())
        if self._stamps.changed or self._plans:
            self._add_capture(self.n_samples)
        self._files.add_samples(stored.data)
        self._failed = False
        self.n_samples += array.shape[1]
        self.n_clipped += n_clipped

    def add_plan(self, plan: PilotPlan, start_frame: int, plan_id: int | str | None = None) -> None:
        """Stores a plan change. As on the air, it must come before the samples of its frame."""
        checks.instance("plan", plan, PilotPlan)
        if self._station.plan is not None:
            check_replaces(plan, self._station.plan)
        named = plan.id if plan_id is None else plan_id
        fields = {"start_frame": start_frame, "plan_id": named, "plan": plan_to_json(plan)}
        _, start, named, text = plan_change(self.n_samples, fields)
        digest = hashlib.sha256(f"{named!r} {text}".encode()).digest()
        # An outranked number may be refused at first and taken when repeated, so repeats count.
        outranked = isinstance(named, int) and named < self._newest_number
        self._newest_number = max(self._newest_number, named if isinstance(named, int) else 0)
        if outranked or self._announced.get(start) != digest:
            self._announced[start] = digest
            entry = {"start_frame": start, "plan_id": named}
            self._plans.append(entry if text == self._last_text else {**entry, "plan": text})
            self._last_text = text

    def close(self) -> None:
        """Marks the recording as complete. A later ``write`` continues it.

        A plan change with no sample after it is dropped: it cannot hold for any frame here.
        """
        self._files.seal(None if self._failed else self.n_samples)
        if not self._failed and self._files.base != self._base:
            self._files.move_to(self._base)

    def abandon(self) -> None:
        """Closes the files as they are. They replace nothing."""
        self._failed = True
        self.close()

    def __enter__(self) -> "RecordingWriter":
        return self

    def __exit__(self, failure: Any, *_: Any) -> None:
        self.abandon() if failure else self.close()

    def _add_capture(self, start: int) -> None:
        fields = self._stamps.capture(start)
        self._files.add_capture({**fields, "mmimo:plans": self._plans} if self._plans else fields)
        self._plans = []

    def _top(self) -> dict[str, Any]:
        station = self._station
        if station.timing is None and station.frame is not None:
            timed = "clock" if self._stamps.timed else "start"
            timing = "preamble" if station.frame.preamble else timed
            station = dataclasses.replace(station, timing=timing)
        fields = {
            "core:datatype": self._datatype.name,
            "core:version": SIGMF_VERSION,
            "core:num_channels": self._n_antennas,
            "core:sample_rate": self._stamps.rate,
            "core:description": self._description or None,
            "core:recorder": "gr-mmimo",
            **station.to_fields(),
        }
        return {name: value for name, value in fields.items() if value is not None}

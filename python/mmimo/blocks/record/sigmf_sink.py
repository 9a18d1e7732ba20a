"""M sample streams into one SigMF recording."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from mmimo.blocks.base.block import Block
from mmimo.blocks.base.buffers import Work
from mmimo.blocks.base.messages import from_message
from mmimo.blocks.base.sample_formats import sample_port
from mmimo.blocks.base.wires import OneWire, antenna_ports
from mmimo.blocks.record.integer_codes import stored_scale
from mmimo.blocks.record.stamped_clocks import StampedClocks
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_ANTENNAS
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan, plan_from_json
from mmimo.recordings.destination import base_of, check_destination, unused
from mmimo.recordings.stamps import checked_rate
from mmimo.recordings.station import PlanChange, Station, plan_change
from mmimo.recordings.storage import META
from mmimo.recordings.writer import DATATYPES, RecordingWriter

# Of all ports together. Interleaving is quickest while a piece stays in the cache.
PIECE_SAMPLES = 1 << 16


class sigmf_sink(Block):
    """Records the samples that all ports have, aligned by ``rx_time`` if each port has that tag.

    It stores gaps, retunes, the receiver's settings and the messages on ``plan``, so that
    ``mmimo estimate`` needs nothing else. The arguments are ``RecordingWriter``'s. A flowgraph
    that is started again records to NAME-2, NAME-3 and so on.

    With ``sample_format`` "sc16" it takes a radio's pairs of int16, and "ci16_le" stores those.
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
        sample_format: str = "fc32",
        one_wire: OneWire = False,
    ) -> None:
        self._n_antennas = checks.integer("n_antennas", n_antennas, 1, MAX_ANTENNAS)
        station = Station(plan, frame, timing, estimator, array_shape, constellation)
        self._settings: dict[str, Any] = {
            **vars(station),
            "sample_rate": checked_rate(sample_rate),
            "datatype": checks.choice("datatype", datatype, DATATYPES),
            "description": description,
            "overwrite": checks.flag("overwrite", overwrite),
        }
        self._base = base_of(path)
        check_destination(self._base, overwrite)
        port = sample_port(sample_format)
        super().__init__(antenna_ports(self._n_antennas, one_wire, port), [])
        self._scale = stored_scale(port, datatype)
        self._writer: RecordingWriter | None = None
        self._handle_plan = self.listen("plan", self._receive_plan)

    @property
    def path(self) -> Path:
        """The metadata file of the latest run."""
        return Path(f"{self._base}{META}") if self._writer is None else self._writer.path

    @property
    def n_samples(self) -> int:
        """How many of each antenna the latest run has recorded."""
        return 0 if self._writer is None else self._writer.n_samples

    def begin(self) -> None:
        settings = self._settings
        tags = "required" if settings["timing"] == "clock" else "optional"
        self._clocks = StampedClocks(self, self._n_antennas, tags, settings["sample_rate"])
        self._heard: PlanChange | None = None
        if self._writer is None:
            self._writer = RecordingWriter(self._base, self._n_antennas, **settings)
        elif self._writer.n_samples:
            self._writer = RecordingWriter(unused(self._base, 2), self._n_antennas, **settings)
            self.report("new_recording", "info", "started again, and records under a new name")

    def process(self, work: Work) -> None:
        self.drain("plan", self._handle_plan)
        clocks = self._clocks
        if clocks.open(work):
            while clocks.step(self._record() if clocks.lo < clocks.hi else 0):
                pass
        clocks.close()

    def end(self) -> None:
        if self._writer is not None:
            self._writer.abandon() if self.error else self._writer.close()

    def _record(self) -> int:
        assert self._writer is not None
        count, stamp = self._clocks.stamp()
        count = min(count, max(PIECE_SAMPLES // self._n_antennas, 64))
        samples = np.empty((1, self._n_antennas, count), np.complex64)
        self._clocks.read(np.array([self._clocks.lo]), samples)
        if self._scale != 1:
            samples *= self._scale
        before = self._writer.n_clipped
        self._writer.write(samples[0], **stamp)
        if clipped := self._writer.n_clipped - before:
            text = "values do not fit ci16_le, whose full scale is 1; record cf32_le"
            self.report("clipped", "warning", text, count=clipped)
        return count

    def _receive_plan(self, message: Any) -> None:
        change = plan_change(0, from_message(message))
        if self._writer is None:
            raise InputError("the recording could not be started")
        if change != self._heard:
            self._writer.add_plan(plan_from_json(change.text), change.start_frame, change.plan_id)
            self._heard = change

"""The station's transmit side."""

import os
from typing import Any

import numpy as np

from mmimo.blocks.base.buffers import Work, samples_per_buffer
from mmimo.blocks.base.sample_formats import sample_port
from mmimo.blocks.base.wires import OneWire, antenna_ports, user_ports
from mmimo.blocks.streams.calibration_message import read_calibration
from mmimo.blocks.streams.frame_block import PairingBlock
from mmimo.blocks.streams.frame_ports import channel_port, variance_port
from mmimo.blocks.streams.frames import FrameReader
from mmimo.blocks.streams.plan_follower import PlanFollower
from mmimo.blocks.streams.reporting import report_findings
from mmimo.blocks.transmit.burst_writer import BurstWriter
from mmimo.blocks.transmit.data_feed import DataFeed
from mmimo.blocks.transmit.symbol_feed import UNSURE_GRACE_SECONDS, SymbolFeed, pause_grace
from mmimo.core import checks
from mmimo.core.limits import MAX_FRAME_INDEX
from mmimo.core.threads import checked_workers
from mmimo.frame import FrameFormat
from mmimo.link import Calibration
from mmimo.link.detection import check_rank
from mmimo.link.downlink import check_downlink, with_training
from mmimo.link.precoding import PRECODERS, precode_frames
from mmimo.plan import PilotPlan
from mmimo.receiving.findings import runs_of
from mmimo.setting import check_antennas, check_plan_fits
from mmimo.waveform.marker import BEACON
from mmimo.waveform.ofdm import modulate

MAX_LAG = 1 << 20


class downlink_precoder(PairingBlock):
    """Sends training and data in the downlink part of a frame, for each H that arrives.

    Inputs: K streams of unit-power symbols; H (M, K); optionally its error variance, (K,) float.
    Outputs: M sample streams. An idle user's data is discarded. If the frame has a beacon,
    antenna 0 sends it, at ``antenna_power`` or else at ``total_power``. Zeros stand in for a
    stream that has ended, until all have.

    Args:
        total_power, antenna_power, noise_var: as in ``precoding_weights``.
        calibration: a ``Calibration`` or the name of a saved one.
        lag: the H of frame f serves the downlink of frame f + lag. A real radio needs as many
            frames as the samples take to reach the host and to return.
        through_pauses: send zeros to a user whose data is half of ``lag`` late, where all would
            otherwise wait for it. None does so with ``burst``, but allows the data 0.1 s.
        workers: threads. None takes the cores that the process may use.

    The other arguments are those of ``pilot_injector``.
    """

    has_data_inputs = True

    def __init__(
        self,
        plan: PilotPlan,
        frame: FrameFormat,
        n_antennas: int,
        method: str = "rzf",
        *,
        total_power: float = 1.0,
        antenna_power: float | None = None,
        noise_var: float | None = None,
        calibration: Calibration | str | os.PathLike[str] | None = None,
        lag: int = 0,
        burst: bool = False,
        sample_rate: float | None = None,
        timing_advance: int = 0,
        full_scale: float | None = None,
        pad_bursts: bool = False,
        through_pauses: bool | None = None,
        sample_format: str = "fc32",
        workers: int | None = None,
        one_wire: OneWire = False,
    ) -> None:
        check_plan_fits(plan, frame)
        check_downlink(frame)
        n_antennas, n_users = check_antennas(n_antennas, frame), plan.n_users
        if checks.choice("method", method, PRECODERS) == "zf":
            check_rank(plan, n_antennas, "rzf")
        given = {"total_power": total_power, "antenna_power": antenna_power, "noise_var": noise_var}
        self._levels = {
            k: checks.level(k, value) for k, value in given.items() if value is not None
        }
        self._frame, self._method, self._shape = frame, method, frame.shape(n_antennas)
        self._workers = checked_workers(workers)
        self._lag = checks.integer("lag", lag, 0, MAX_LAG)
        self._n_users, self._n_symbols = n_users, frame.n_downlink_data * frame.n_carriers
        self._n_streams = n_users if self.has_data_inputs else 0
        self.set_calibration(calibration)

        estimate = [channel_port(frame, n_antennas, n_users), variance_port(frame, n_users)]
        inputs = user_ports(self._n_streams, one_wire) + estimate
        outputs = antenna_ports(n_antennas, one_wire, sample_port(sample_format))
        super().__init__(inputs, outputs, min_inputs=self._n_streams + 1)
        self._writer = BurstWriter(
            self,
            frame,
            (frame.beacon_start, frame.downlink_end),
            n_antennas,
            burst=burst,
            sample_rate=sample_rate,
            timing_advance=timing_advance,
            full_scale=full_scale,
            pad_bursts=pad_bursts,
        )
        self._plans = PlanFollower(self, plan)
        self.listen(
            "calibration",
            lambda message: self.set_calibration(read_calibration(message)),
            timeless=True,
        )
        seconds = frame.n_samples / self._writer.rate if self._writer.rate else None
        unsure = UNSURE_GRACE_SECONDS if self._writer.burst else None
        grace = pause_grace(through_pauses, self._lag * (seconds or 0) / 2, unsure)
        self.feeds: list[DataFeed] = [
            SymbolFeed(self, user, user, self._n_symbols, grace=grace, frame_seconds=seconds)
            for user in range(self._n_streams)
        ]
        # A downlink_channel reads whole frames, and cannot ask for room without inflating H's too.
        self.reserve_output(max(samples_per_buffer(n_antennas), 2 * self._writer.length))

    def set_calibration(self, calibration: Calibration | str | os.PathLike[str] | None) -> None:
        if calibration is not None:
            if not isinstance(calibration, Calibration):
                calibration = Calibration.load(calibration)
            calibration.check_fits(self._shape)
        self._calibration = calibration

    def make_readers(self, n_inputs: int) -> list[FrameReader]:
        return [FrameReader(self.gateway, port) for port in range(self._n_streams, n_inputs)]

    def begin(self) -> None:
        super().begin()
        self.use_workers(self._workers)
        self._n_read += self._n_streams
        self._writer.begin()
        self._plans.begin()
        for feed in self.feeds:
            feed.begin()

    def end(self) -> None:
        for feed in self.feeds:
            feed.end()

    def needs(self, n_inputs: int) -> list[int]:
        if self._writer.pending:
            return [0] * n_inputs
        streams = [feed.needs for feed in self.feeds[: self._n_streams]]
        return streams + [reader.needs[0] for reader in self._readers]

    def limit(self, first: int, count: int) -> int:
        return self._plans.advance(first, count)

    def process(self, work: Work) -> None:
        for feed in self.feeds:
            feed.open(work)
        wanted = 0 if self._out_of_data else self._writer.frames_wanted(work)
        wanted = min(feed.offer(wanted) for feed in self.feeds)
        self.open_inputs(work)
        while wanted and (runs := self.take_next(wanted)):
            first, estimate = runs[0].first + self._lag, [run.items for run in runs]
            data = self.take_data(first, estimate[0])
            self._writer.queue(first, self._frames(first, data, *estimate))
            wanted -= len(data)
        self.close_inputs(work)
        for feed in self.feeds:
            feed.close()
        self._writer.flush(work)
        if self._out_of_data and not self._writer.pending:
            self.finish()

    def take_data(self, first: int, h: np.ndarray) -> np.ndarray:
        """The users' symbols for the frames that ``h`` serves, (F, K, symbols a frame)."""
        feeds = zip(self.feeds, self._plans.plan.active, strict=True)
        data = [feed.take(first, len(h), active=on, n_left=MAX_FRAME_INDEX) for feed, on in feeds]
        return np.stack(data, axis=1)

    @property
    def _out_of_data(self) -> bool:
        return all(feed.ended for feed in self.feeds)

    def _frames(
        self, first: int, data: np.ndarray, h: np.ndarray, error_var: np.ndarray | None = None
    ) -> np.ndarray:
        frame, batch = self._frame, (len(h), self._frame.n_carriers)
        options: dict[str, Any] = {**self._levels, "calibration": self._calibration}
        if error_var is not None:
            options["error_var"] = error_var.reshape(*batch, -1)
        channel, symbols = h.reshape(*batch, *h.shape[-2:]), with_training(frame, data)
        found = precode_frames(channel, symbols, self._plans.plan, self._method, **options)
        report_findings(self, runs_of("rank_deficient", first, found.deficient))
        frames, origin = self._writer.blank(len(h)), self._writer.origin
        start, end = frame.downlink_start - origin, frame.downlink_end - origin
        modulate(frame, found.sent, frames, start=start, gains=found.gains)
        # A NaN on any subcarrier reaches every sample of its OFDM symbol.
        some = frames[..., start : end : frame.symbol_samples]
        spoilt = ~np.isfinite(some).all(axis=(1, 2))
        if spoilt.any():
            frames[spoilt] = 0  # a converter would turn a NaN into anything
            where = {"frame_index": first + int(spoilt.argmax()), "count": int(spoilt.sum())}
            self.report("non_finite", "warning", "sent silence for frames with a NaN", **where)
        if frame.beacon:
            amplitude = min(options["total_power"], options.get("antenna_power", np.inf)) ** 0.5
            beacons = amplitude * BEACON.samples(first, len(h))
            beacon = frames[..., frame.beacon_start - origin : start]
            beacon[:, 0], beacon[:, 1:] = beacons, 0
        return frames

"""The transmitter of a user that has only the station's beacon to go by."""

import copy
import math
from typing import Any

from mmimo.blocks.base.buffers import SAMPLE_BUFFER_ITEMS, Work
from mmimo.blocks.streams.port_clocks import PortClocks
from mmimo.blocks.transmit.aligned_frames import AlignedFrames
from mmimo.blocks.transmit.beacon_lock import BeaconLock
from mmimo.blocks.transmit.burst_writer import most_advance
from mmimo.blocks.transmit.frame_schedule import MAX_LEAD_SECONDS
from mmimo.blocks.transmit.symbol_feed import UNSURE_GRACE_SECONDS, pause_grace
from mmimo.blocks.transmit.synced_sender import SyncedSender
from mmimo.blocks.transmit.user_block import UserBlock
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_FRAME_INDEX
from mmimo.core.timeline import RATE_TOLERANCE
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.waveform.beacon import check_beacon
from mmimo.waveform.beacon_tracker import BeaconTracker


class synced_injector(UserBlock):
    """A ``pilot_injector`` that takes its time and frequency from the station's beacon.

    Inputs: the received samples; the data symbols, if the frame has any.
    Outputs: the samples to send; optionally the received frames, aligned and corrected, as whole
    frames with ``frame_index`` tags. Until it is locked it sends nothing and takes no data.

    Args:
        sample_rate: in Hz.
        burst: send timed bursts, by the input's ``rx_time``. Otherwise output sample n is meant
            for the moment of input sample n.
        n_frames: how many frames to send; 0 for no end.
        max_offset: the largest carrier offset to search for, in Hz.
        lead: the seconds from a beacon to the burst that is made on hearing it.
        averaging: the seconds over which the carrier is averaged.
        timing_advance: samples by which to send early; a fraction is allowed.
        full_scale, wait_for_plan, pad_bursts: as in ``pilot_injector``.
        through_pauses: as in ``pilot_injector``. None goes on with ``burst``, but allows the data
            0.1 s, as the samples may come from a file.
        sample_format: as in ``pilot_injector``, of the samples that are received and sent.
    """

    def __init__(
        self,
        plan: PilotPlan,
        frame: FrameFormat,
        user: int,
        *,
        sample_rate: float = 1e6,
        burst: bool = False,
        n_frames: int = 0,
        max_offset: float = 30e3,
        lead: float = 0.02,
        averaging: float = 0.05,
        timing_advance: float = 0.0,
        full_scale: float | None = None,
        wait_for_plan: bool = False,
        pad_bursts: bool = False,
        through_pauses: bool | None = None,
        sample_format: str = "fc32",
    ) -> None:
        check_beacon(frame)
        options: dict[str, Any] = {"wait_for_plan": wait_for_plan, "sample_format": sample_format}
        super().__init__(plan, frame, user, full_scale, listens=True, **options)
        rate = self._rate = checks.level("sample_rate", sample_rate)
        period = frame.n_samples
        most = most_advance(frame)
        advance = checks.number("timing_advance", timing_advance, -most, most)
        lead = checks.number("lead", lead, 1e-6, MAX_LEAD_SECONDS)
        self._lead = math.ceil((lead * rate + frame.downlink_start + max(advance, 0)) / period)
        self._n_frames = checks.integer("n_frames", n_frames, 0, MAX_FRAME_INDEX) or MAX_FRAME_INDEX
        self._sender = SyncedSender(self, frame, rate, burst, advance, full_scale, pad_bursts)
        max_offset = checks.number("max_offset", max_offset, 0, rate / 4)
        averaging = checks.level("averaging", averaging)
        self._lock = BeaconLock(self, frame, rate, max_offset, averaging, self._lead)
        self._outlasts_data = bool(through_pauses and n_frames)
        unsure = UNSURE_GRACE_SECONDS if self._sender.burst else None
        self.feed = self.make_feed(pause_grace(through_pauses, lead / 2, unsure), rate)
        self.reserve_input(max(SAMPLE_BUFFER_ITEMS, 2 * period + 1024))
        # The sink holds each burst until its time, and a full buffer would stop the receiver.
        self.reserve_output(
            max(2 * (self._lead + 2) * self._sender.length, SAMPLE_BUFFER_ITEMS), [0]
        )
        self.reserve_output(max(2 * period, SAMPLE_BUFFER_ITEMS), [1])

    def begin(self) -> None:
        super().begin()
        self._clocks = PortClocks(
            self, 1, "required" if self._sender.burst else "ignored", self._rate
        )
        self._lock.begin()
        self._sender.begin()
        self._aligned = AlignedFrames(self.gateway, 1, self._frame)
        self._aligning = self.connected_outputs() > 1
        self._tracker: BeaconTracker | None = None
        self._owed = range(0)  # frames to send before it listens further
        self._expected: int | None = None
        self._left = self._n_frames

    def needs(self, n_inputs: int) -> list[int]:
        if self._sender.pending or self._aligned.writer.pending:
            return [0] * n_inputs
        return ([0, self.feed.needs] if self._owed else [*self._clocks.needs, 0])[:n_inputs]

    def process(self, work: Work) -> None:
        self.feed.open(work)
        received = copy.copy(work)
        received.available, received.inputs = work.available[:1], work.inputs[:1]
        if self._clocks.open(received):
            if not math.isclose(self._clocks.rate or 0, self._rate, rel_tol=RATE_TOLERANCE):
                raise InputError(f"rx_rate is {self._clocks.rate}, but sample_rate is {self._rate}")
            self._sender.rate = self._clocks.rate or self._rate  # to the last bit, for tx_time
            while self._step(work.space):
                pass
        self._clocks.close()
        self.feed.close()
        if not self._owed:
            self._sender.idle_until(self._clocks.lo)
        self._sender.flush(work)
        self._aligned.writer.flush(work)
        if not (self._left or self._sender.pending or self._aligned.writer.pending):
            self.finish()

    def _step(self, space: int) -> bool:
        """Does one piece of work, and says whether more may follow."""
        if self._owed and self._tracker:
            return self._send(self._tracker)
        if not self._left or max(self._sender.pending, self._aligned.writer.pending) >= space:
            self._clocks.needs[0] = 0  # there may be work left in what it has
            return False
        self._follow_radio()
        passed = self._lock.step(self._clocks)
        if self._lock.tracker is not self._tracker:
            self._tracker, self._expected = self._lock.tracker, None
            self._aligned.restart(self._tracker.next if self._tracker else 0)
        if passed:
            self._owe(range(passed.start + self._lead, passed.stop + self._lead))
        begin, end = self._lock.span()
        if self._tracker and self._aligning:
            self._aligned.write(self._tracker, self._clocks)
            frame_begin, frame_end, heard = self._aligned.span(self._tracker)
            begin, end = min(begin, frame_begin), min(end, frame_end) if heard else end
        return self._clocks.release(begin, end) or passed is not None or end <= self._clocks.hi

    def _follow_radio(self) -> None:
        clocks = self._clocks
        if clocks.restarted:
            self._lock.drop("rx_time ran backwards")
            self._sender.forget_time()
            clocks.restarted = False
        if clocks.retunes and clocks.retunes[0] < self._lock.span()[1]:
            self._lock.drop("the radio was retuned")
            del clocks.retunes[0]

    def _owe(self, frames: range) -> None:
        if self._expected is not None and frames.start > self._expected:
            text = "a gap in the received samples left frames unsent"
            count = frames.start - self._expected
            self.report("skipped_frames", "warning", text, frame_index=self._expected, count=count)
        self._owed, self._expected = frames[: self._left], frames.stop

    def _send(self, tracker: BeaconTracker) -> bool:
        self._owed = self._sender.still_free(tracker, self._owed)
        if self.feed.ended and not self._outlasts_data:
            self._owed, self._left = range(0), 0
        if count := self.feed.offer(len(self._owed)):
            frames = self.make_frames(self._owed.start, count, self._frame.uplink_end, self._left)
            self._sender.correct_timing(self._plans.timing_correction)
            free = self._sender.still_free(tracker, self._owed[: len(frames)])
            if free and self._plans.plan.active[self._user]:
                self._sender.send(tracker, free.start, frames[-len(free) :])
            self._owed, self._left = self._owed[len(frames) :], self._left - len(frames)
        return bool(count) or not self._owed

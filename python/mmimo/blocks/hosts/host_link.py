"""The blocks inside ``array_host`` and ``array_combiner``."""

import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pmt

from mmimo.blocks.base.block import Block
from mmimo.blocks.base.buffers import Port, Work, samples_per_buffer
from mmimo.blocks.base.wires import OneWire, user_ports
from mmimo.blocks.streams.frame_block import FrameBlock
from mmimo.blocks.streams.frame_ports import channel_port, data_port, variance_port
from mmimo.blocks.streams.frames import FRAME_INDEX, FrameTagger
from mmimo.blocks.streams.plan_follower import PlanFollower
from mmimo.blocks.streams.reporting import report_findings
from mmimo.blocks.streams.sample_writer import SampleWriter
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_FRAME_BYTES, MAX_FRAME_INDEX
from mmimo.frame import FrameFormat
from mmimo.hosts.combining import combine, is_usable
from mmimo.hosts.inbox import Inbox
from mmimo.hosts.records import Record, RecordFormat, RecordParser
from mmimo.link.detection import RankError, error_sum, matched_filter, streams_of
from mmimo.plan import PilotPlan
from mmimo.receiving.findings import Finding
from mmimo.setting import check_plan_fits

QUEUE_BYTES = 256 << 20  # of all hosts together
LONGEST_QUEUE = 1024
# ZeroMQ's messages, at each end of a link. One holds at most a GNU Radio buffer.
HIGH_WATER_MARK = 32
POLL_MILLISECONDS = 50
EVENTS = {
    "host_late": ("warning", "is late or dead; going on without it"),
    "host_back": ("info", "is back"),
    "host_overflow": ("warning", "is too far ahead of detection; dropped its oldest frames"),
    "time_reversed": ("warning", "and most others went back in frame index; following them"),
    "wrong_plan": ("warning", "uses another plan; left out"),
    "non_finite": ("warning", "sent a frame with a NaN; left out"),
}


def record_format(plan: PilotPlan, frame: FrameFormat) -> RecordFormat:
    check_plan_fits(plan, frame)
    n_bytes = 8 * frame.n_carriers * plan.n_users * (plan.n_users + frame.n_uplink)
    if not frame.n_uplink or n_bytes > MAX_FRAME_BYTES:
        raise InputError(
            f"the frame's n_uplink is {frame.n_uplink}, and a host would send {n_bytes} bytes for "
            f"it; there must be uplink data, and the limit is {MAX_FRAME_BYTES} bytes"
        )
    return RecordFormat(frame.n_carriers, plan.n_users, frame.n_uplink)


def open_socket(make: Callable[..., Any], item_bytes: int, address: str) -> Any:
    """One of gr-zeromq's stream blocks."""
    checks.instance("address", address, str)
    try:
        return make(item_bytes, 1, address, POLL_MILLISECONDS, False, HIGH_WATER_MARK)
    except RuntimeError as error:
        raise InputError(
            f"cannot use the address {checks.shown(address)}: {error}. "
            "One looks like tcp://127.0.0.1:5555"
        ) from None


class record_packer(FrameBlock):
    """H, the data and the error variance in; one record for each frame out."""

    def __init__(self, plan: PilotPlan, frame: FrameFormat, n_antennas: int) -> None:
        self.format = record_format(plan, frame)
        inputs = [
            channel_port(frame, n_antennas, plan.n_users),
            data_port(frame, n_antennas),
            variance_port(frame, plan.n_users),
        ]
        super().__init__(inputs, [Port((self.format.size,), np.uint8)])
        self._plans = PlanFollower(self, plan)

    def begin(self) -> None:
        super().begin()
        self._plans.begin()

    def limit(self, first: int, count: int) -> int:
        return self._plans.advance(first, count)

    def process_frames(
        self, first: int, inputs: list[np.ndarray], outputs: list[np.ndarray]
    ) -> None:
        (h, data, error_var), plan = inputs, self._plans.plan
        noise = plan.noise_var + error_sum(error_var, plan.data_powers, h)
        gram, matched = matched_filter(h, data)
        for f, out in enumerate(outputs[0]):
            self.format.pack(Record(first + f, plan.id, noise[f], gram[f], matched[f]), out)


class record_combiner(Block):
    """A source, since it must go on when any host is silent. ``record_reader`` blocks feed it."""

    def __init__(
        self,
        plan: PilotPlan,
        frame: FrameFormat,
        addresses: Sequence[str],
        detector: str,
        deadline: float,
        one_wire: OneWire,
    ) -> None:
        self.format = record_format(plan, frame)
        outputs = [*user_ports(plan.n_users, one_wire), Port((plan.n_users,), np.float32)]
        super().__init__([], outputs, min_outputs=plan.n_users)
        self.reserve_output(samples_per_buffer(plan.n_users))
        self.gateway.set_blkd_input_timer_value(1)
        self._addresses, self._detector, self._deadline = addresses, detector, deadline
        self._length = frame.n_uplink * frame.n_carriers
        self._plans = PlanFollower(self, plan)
        self._arrival = threading.Condition()
        self._empty_inbox()
        self.ended = False

    def _empty_inbox(self) -> None:
        n_hosts = len(self._addresses)
        capacity = min(max(QUEUE_BYTES // (n_hosts * self.format.size), 4), LONGEST_QUEUE)
        with self._arrival:
            self._inbox = Inbox(n_hosts, capacity, self._deadline, self._name_host)

    def _name_host(self, event: str, host: int, frame: int) -> None:
        level, text = EVENTS[event]
        self.report(event, level, f"{self._addresses[host]} {text}", port=host, frame_index=frame)

    def receive(self, host: int, item: Record | str) -> None:
        """From the readers' threads."""
        with self._arrival:
            if isinstance(item, str) or item.frame > MAX_FRAME_INDEX:
                reason = item if isinstance(item, str) else "its frame index is out of range"
                text = f"skipped bytes from {self._addresses[host]}: {reason}"
                self.report("bad_record", "warning", text, port=host)
            else:
                self._inbox.put(host, item, time.monotonic())
                self._arrival.notify()

    def begin(self) -> None:
        self._plans.begin()
        n_users = self._plans.plan.n_users
        self._writer = SampleWriter(self.gateway, n_users)
        self._sinr_tagger = FrameTagger(self.gateway, n_users)
        self._expected: int | None = None

    def start(self) -> bool:
        self.ended = False
        return super().start()

    def end(self) -> None:
        self.ended = True
        self._empty_inbox()

    def process(self, work: Work) -> None:
        n_users, done = self._plans.plan.n_users, 0
        sinr = work.output(n_users) if len(work.outputs) > n_users else None
        for _ in range(self._writer.frames_wanted(work, self._length)):
            with self._arrival:
                records = self._inbox.take(time.monotonic())
                if records is None and not done and not self._writer.pending:
                    self._arrival.wait(min(self._deadline / 4, POLL_MILLISECONDS / 1000))
                    records = self._inbox.take(time.monotonic())
            if records is None:
                break
            done += self._detect(records, sinr, done)
        self._writer.flush(work)
        if sinr is not None:
            self.gateway.produce(n_users, done)

    def _detect(self, records: list[tuple[int, Record]], sinr: np.ndarray | None, at: int) -> bool:
        frame, usable = records[0][1].frame, []
        self._plans.advance(frame, 1)
        for host, record in records:
            if record.plan_id != self._plans.plan.id:
                self._name_host("wrong_plan", host, frame)
            elif not is_usable(record):
                self._name_host("non_finite", host, frame)
            else:
                usable.append(record)
        if not usable:
            return False
        if frame != self._expected:
            self._writer.tag(FRAME_INDEX, pmt.from_uint64(frame))
            if self._expected is not None and frame > self._expected:
                where = {"frame_index": self._expected, "count": frame - self._expected}
                self.report("lost_frames", "warning", "no host delivered these frames", **where)
        self._expected = frame + 1
        try:
            symbols, ratios = combine(usable, self._plans.plan, self._detector)
        except RankError:
            symbols, ratios = combine(usable, self._plans.plan, "mmse")
            report_findings(self, [Finding("rank_deficient", frame_index=frame, n_frames=1)])
        streams, ratios = streams_of(symbols[None], ratios[None])
        self._writer.queue(streams)
        if sinr is not None:
            sinr[at] = ratios[0]
            self._sinr_tagger.mark(at, frame, 1)
        return True


class record_reader(Block):
    """One host's bytes in. Reading bytes, not items, lets no wrong size through unseen."""

    def __init__(self, combiner: record_combiner, host: int) -> None:
        super().__init__([Port((), np.uint8)], [])
        self._combiner, self._host = combiner, host

    def begin(self) -> None:
        self._parser = RecordParser(self._combiner.format)

    def process(self, work: Work) -> None:
        for item in self._parser.feed(work.input(0).tobytes()):
            self._combiner.receive(self._host, item)
        self.gateway.consume(0, work.available[0])
        if self._combiner.ended:
            self.finish()

"""The block inside ``array_combiner``."""

import threading
import time
from collections.abc import Sequence

import numpy as np
import pmt

from mmimo.blocks.base.block import Block
from mmimo.blocks.base.buffers import Port, Work, samples_per_buffer
from mmimo.blocks.base.wires import OneWire, user_ports
from mmimo.blocks.streams.frames import FRAME_INDEX
from mmimo.blocks.streams.plan_follower import PlanFollower
from mmimo.blocks.streams.reporting import report_findings
from mmimo.blocks.streams.sample_writer import SampleWriter
from mmimo.blocks.streams.sinr_writer import SinrWriter
from mmimo.core.limits import MAX_FRAME_INDEX
from mmimo.hosts.combining import combine, is_usable
from mmimo.hosts.inbox import Inbox
from mmimo.hosts.records import Record, RecordFormat
from mmimo.hosts.sockets import Subscriber
from mmimo.plan import PilotPlan
from mmimo.receiving.findings import runs_of

QUEUE_BYTES = 256 << 20  # of all hosts together
LONGEST_QUEUE = 1024
LONGEST_WAIT_SECONDS = 0.05
EVENTS = {
    "host_late": ("warning", "is late or dead; going on without it"),
    "host_silent": ("warning", "sends nothing; check that it runs, with this frame format"),
    "host_back": ("info", "is back"),
    "host_overflow": ("warning", "is too far ahead of detection; dropped its oldest frames"),
    "time_reversed": ("warning", "and most others went back in frame index; following them"),
    "wrong_plan": ("warning", "uses another plan; left out"),
    "non_finite": ("warning", "sent a frame with a NaN; left out"),
}


class record_combiner(Block):
    """A source, since it must go on when any host is silent. A thread for each host feeds it."""

    def __init__(
        self,
        plan: PilotPlan,
        layout: RecordFormat,
        addresses: Sequence[str],
        detector: str,
        deadline: float,
        workers: int,
        one_wire: OneWire,
    ) -> None:
        # Zero forcing would take the errors of interpolation for rank that the channel lacks.
        thinned = plan.wideband and detector != "zf"
        self._subscribers = [Subscriber(address, layout, thinned=thinned) for address in addresses]
        sinr = Port((plan.n_users,), np.float32)
        outputs = [*user_ports(plan.n_users, one_wire), sinr, sinr]
        super().__init__([], outputs, min_outputs=plan.n_users)
        self.reserve_output(samples_per_buffer(plan.n_users))
        self.gateway.set_blkd_input_timer_value(1)
        self._addresses, self._detector, self._deadline = addresses, detector, deadline
        self._length, self._workers = layout.shape[2] * len(layout.carriers), workers
        self._capacity = min(max(QUEUE_BYTES // (len(addresses) * layout.size), 4), LONGEST_QUEUE)
        self._plans = PlanFollower(self, plan)
        self._arrival, self._stopped = threading.Condition(), threading.Event()
        self._readers: list[threading.Thread] = []

    def begin(self) -> None:
        self.use_workers(self._workers)
        self._plans.begin()
        n_users, n_hosts = self._plans.plan.n_users, len(self._addresses)
        self._writer = SampleWriter(self.gateway, n_users)
        self._sinr = SinrWriter(self.gateway, n_users, self.connected_outputs())
        self._expected: int | None = None
        self._empty_inbox()
        self._stopped.clear()
        self._readers = [
            threading.Thread(target=self._read, args=(host,), name="mmimo host", daemon=True)
            for host in range(n_hosts)
        ]
        for reader in self._readers:
            reader.start()

    def end(self) -> None:
        self._stopped.set()
        while self._readers:
            self._readers.pop().join()
        self._empty_inbox()

    def _empty_inbox(self) -> None:
        self._inbox = Inbox(len(self._addresses), self._capacity, self._deadline, self._name_host)

    def _name_host(self, event: str, host: int, frame: int | None) -> None:
        level, text = EVENTS[event]
        self.report(event, level, f"{self._addresses[host]} {text}", port=host, frame_index=frame)

    def _read(self, host: int) -> None:
        try:
            named = False
            for item in self._subscribers[host].read(self._stopped):
                if item is not None:
                    self._take(host, item)
                elif not named:
                    self._name_host("host_silent", host, None)
                named = item is None
        except Exception as error:
            self.fail(error)

    def _take(self, host: int, item: Record | str) -> None:
        if isinstance(item, str) or item.frame > MAX_FRAME_INDEX:
            reason = item if isinstance(item, str) else "its frame index is out of range"
            text = f"skipped bytes from {self._addresses[host]}: {reason}"
            self.report("bad_record", "warning", text, port=host)
            return
        # Checked here, where the hosts' records are read side by side. It still marks its frame.
        record = item if is_usable(item) else item._replace(noise=np.empty(0))
        with self._arrival:
            self._inbox.put(host, record, time.monotonic())
            self._arrival.notify()

    def process(self, work: Work) -> None:
        for done in range(self._writer.frames_wanted(work, self._length)):
            with self._arrival:
                records = self._inbox.take(time.monotonic())
                if records is None and not done and not self._writer.pending:
                    self._arrival.wait(min(self._deadline / 4, LONGEST_WAIT_SECONDS))
                    records = self._inbox.take(time.monotonic())
            if records is None:
                break
            self._detect(records)
        self._writer.flush(work)
        self._sinr.flush(work)

    def _detect(self, records: list[tuple[int, Record]]) -> None:
        frame, usable = records[0][1].frame, []
        self._plans.advance(frame, 1)
        for host, record in records:
            if record.plan_id != self._plans.plan.id:
                self._name_host("wrong_plan", host, frame)
            elif not record.noise.size:
                self._name_host("non_finite", host, frame)
            else:
                usable.append(record)
        if not usable:
            return
        if frame != self._expected:
            self._writer.tag(FRAME_INDEX, pmt.from_uint64(frame))
            if self._expected is not None and frame > self._expected:
                where = {"frame_index": self._expected, "count": frame - self._expected}
                self.report("lost_frames", "warning", "no host delivered these frames", **where)
        self._expected = frame + 1
        symbols, sinr, deficient = combine(usable, self._plans.plan, self._detector)
        report_findings(self, runs_of("rank_deficient", frame, deficient))
        self._writer.queue(symbols.reshape(*symbols.shape[:2], -1))
        self._sinr.queue(frame, sinr)

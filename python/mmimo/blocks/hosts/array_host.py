"""One host of an array that is spread over several."""

from typing import Any

from mmimo.blocks.base.hierarchy import Hierarchy
from mmimo.blocks.base.wires import OneWire
from mmimo.blocks.receive.framing import MAX_DELAY, Framing
from mmimo.blocks.receive.sample_receiver import SampleReceiver
from mmimo.blocks.streams.reporting import report_findings
from mmimo.frame import FrameFormat
from mmimo.hosts.combining import gram_steps, make_records
from mmimo.hosts.records import Record, record_shape
from mmimo.hosts.sockets import Publisher
from mmimo.plan import PilotPlan
from mmimo.receiving.detector import Received
from mmimo.receiving.receiver import Receiver
from mmimo.waveform.delay_taps import Channel


class array_host(Hierarchy):
    """Estimates its own antennas, and publishes H^H H and H^H data for ``array_combiner`` blocks.

    It binds ``address``. The link has no authentication: whoever can connect gets the data.
    The other arguments are ``uplink_receiver``'s.
    """

    def __init__(
        self,
        plan: PilotPlan,
        frame: FrameFormat,
        n_antennas: int,
        address: str = "tcp://127.0.0.1:5555",
        estimator: str = "lmmse",
        *,
        timing: str = "start",
        full_scale: float | None = None,
        sample_rate: float | None = None,
        sample_format: str = "fc32",
        live: bool | None = None,
        max_delay: float = MAX_DELAY,
        workers: int | None = None,
        one_wire: OneWire = False,
        **options: Any,
    ) -> None:
        receiver = Receiver(plan, frame, n_antennas, estimator, None, **options)
        stream = full_scale, sample_rate, sample_format, live, max_delay
        framing = Framing(frame, n_antennas, timing, *stream, workers, one_wire)
        publisher = Publisher(address, record_shape(plan, frame))
        sender = record_sender(framing, receiver, publisher)
        super().__init__(framing.ports, [])
        self.address = publisher.address
        for antenna in range(framing.n_antennas):
            self.connect((self, antenna), (sender, antenna))
        self.share_status(sender)
        self.share_input("plan", sender)


class record_sender(SampleReceiver):
    def __init__(self, framing: Framing, receiver: Receiver, publisher: Publisher) -> None:
        super().__init__(framing, receiver, [])
        self._publisher = publisher

    def take_frames(self, received: Received, plan: PilotPlan, done: int) -> None:
        if refused := self._publisher.take_requests():
            text = "a combiner asks for subcarriers that this frame format lacks, or too many ask"
            self.report("request_refused", "warning", text, count=refused)
        self.receiver.detector.sparing = True  # a record holds the noise that the plan expects
        first, data = received.first, received.data
        assert data is not None
        for found in self.receiver.receive_pieces(received, plan=plan):
            count = len(found.h)
            if self._publisher.has_subscribers:
                self._send(
                    make_records(first, found.h, data[:count], found.error_var, plan), found.h, plan
                )
            report_findings(self, found.findings)
            first, data = first + count, data[count:]

    def _send(self, records: list[Record], h: Channel, plan: PilotPlan) -> None:
        # Only an estimator without memory treats each antenna as a single host would.
        exact = not self.receiver.estimator.has_memory
        steps = gram_steps(records, h, plan, exact=exact) if self._publisher.thins else None
        self._publisher.send(records, steps)

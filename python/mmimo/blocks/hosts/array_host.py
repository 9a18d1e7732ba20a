"""One host of an array that is spread over several."""

from typing import Any

from gnuradio import blocks, gr, zeromq
from mmimo.blocks.base.hierarchy import Hierarchy
from mmimo.blocks.base.wires import OneWire
from mmimo.blocks.hosts.host_link import open_socket, record_packer
from mmimo.blocks.receive.channel_estimator import channel_estimator
from mmimo.blocks.receive.frame_gatherer import frame_gatherer
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.waveform.noise import silent_span


class array_host(Hierarchy):
    """Estimates its own antennas, and publishes H^H H and H^H data for an ``array_combiner``.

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
        one_wire: OneWire = False,
        **options: Any,
    ) -> None:
        estimating = channel_estimator(plan, frame, n_antennas, estimator, **options)
        estimating.measures = False  # a record holds the noise that the plan expects
        gatherer = frame_gatherer(
            frame,
            n_antennas,
            timing,
            full_scale=full_scale,
            sample_rate=sample_rate,
            one_wire=one_wire,
        )
        n_antennas = int(n_antennas)
        packer = record_packer(plan, frame, n_antennas)
        sink = open_socket(zeromq.pub_sink, packer.format.size, address)
        super().__init__(gatherer.input_wiring.ports, [])
        self.address: str = sink.last_endpoint()
        for antenna in range(n_antennas):
            self.connect((self, antenna), (gatherer, antenna))
        self.connect(gatherer, estimating, packer, sink)
        self.connect((gatherer, 1), (estimating, 1))
        if silent_span(frame):
            self.connect((gatherer, 2), blocks.null_sink(gr.sizeof_float))
            self.connect((gatherer, 3), (estimating, 2))
        self.connect((gatherer, 1), (packer, 1))
        self.connect((estimating, 1), (packer, 2))
        self.share_status(gatherer, estimating, packer)
        self.share_input("plan", estimating, packer)

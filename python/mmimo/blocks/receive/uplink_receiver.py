"""The station's whole receive side."""

from typing import Any

import numpy as np

from gnuradio import blocks, gr
from mmimo.blocks.base.buffers import Port
from mmimo.blocks.base.hierarchy import Hierarchy
from mmimo.blocks.base.wires import OneWire, antenna_ports, user_ports
from mmimo.blocks.control.pilot_controller import pilot_controller
from mmimo.blocks.receive.frame_gatherer import frame_gatherer
from mmimo.blocks.receive.frame_receiver import frame_receiver, symbol_streamer
from mmimo.blocks.streams.frame_ports import channel_port, variance_port
from mmimo.core import checks
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.receiving.detector import RECEIVER_DETECTORS
from mmimo.receiving.receiver import Receiver
from mmimo.waveform.noise import silent_span

MAX_WORKERS = 1024


class uplink_receiver(Hierarchy):
    """What ``frame_gatherer``, ``channel_estimator`` and ``uplink_detector`` do, in one block.

    Inputs: M sample streams. Outputs: K streams of unit-power data symbols. Then, each optional:
    the measured SINR, (K,) float; H (M, K); its error variance, (K,) float; H predicted for the
    downlink; each subcarrier's SINR, as S items of (K,) float for each frame.

    Args:
        detector: "mmse", "zf", "mrc", or "irc": MMSE with the measured covariance of noise and
            interference, which also leaves faulty ports out.
        constellation: of the users' data. With it the SINR is also measured on the symbols.
        track_phase: follows each user's frequency offset through the frame, for any square QAM.
        timing, full_scale, sample_rate: the gatherer's.
        adapt: builds in a ``pilot_controller``. ``plan`` is then an output, and ``ack`` an input.
            Without it, ``plan`` is an input.
        one_wire: True puts the antennas on one wire, as a vector, and the users on another.
            "antennas" or "users" does so for one side. Later ports move up. All our blocks take it.
        options: the estimator's.
    """

    def __init__(
        self,
        plan: PilotPlan,
        frame: FrameFormat,
        n_antennas: int,
        estimator: str = "lmmse",
        detector: str = "mmse",
        *,
        timing: str = "start",
        full_scale: float | None = None,
        sample_rate: float | None = None,
        adapt: bool = False,
        constellation: str | None = None,
        track_phase: bool = False,
        workers: int | None = None,
        one_wire: OneWire = False,
        **options: Any,
    ) -> None:
        if workers is not None:
            checks.integer("workers", workers, 1, MAX_WORKERS)
        checks.choice("detector", detector, RECEIVER_DETECTORS)
        options |= {"constellation": constellation, "track_phase": track_phase}
        self._receiver = Receiver(plan, frame, n_antennas, estimator, detector, **options)
        n_antennas, n_users = self._receiver.n_antennas, plan.n_users
        receiving = frame_receiver(self._receiver)
        streaming = symbol_streamer(frame, n_users, one_wire)
        gatherer = frame_gatherer(
            frame,
            n_antennas,
            timing,
            full_scale=full_scale,
            sample_rate=sample_rate,
            one_wire=one_wire,
            plan=plan,
        )
        channel, sinr = channel_port(frame, n_antennas, n_users), Port((n_users,), np.float32)
        extras = [sinr, channel, variance_port(frame, n_users), channel, sinr]
        super().__init__(
            antenna_ports(n_antennas, one_wire), user_ports(n_users, one_wire) + extras
        )

        for antenna in range(n_antennas):
            self.connect((self, antenna), (gatherer, antenna))
        self.connect((gatherer, 1), (receiving, 1))
        if silent_span(frame):
            self.connect((gatherer, 2), blocks.null_sink(gr.sizeof_float))
            self.connect((gatherer, 3), (receiving, 2))
        for port in range(2):
            self.connect((receiving, port), (streaming, port))
        outputs = [(streaming, port) for port in range(n_users + 1)]
        outputs += [(receiving, 2), (receiving, 3), (receiving, 4), (streaming, n_users + 1)]
        for port, output in enumerate(outputs):
            self.connect(output, (self, port))
        self.share_status(gatherer, receiving, streaming)
        self.controller = None
        if checks.flag("adapt", adapt):
            self.controller = pilot_controller(plan, frame, n_antennas)
            self.connect(gatherer, self.controller, receiving)
            if silent_span(frame):
                self.connect((gatherer, 2), (self.controller, 1))
            self.share_status(self.controller)
            self.msg_connect(gatherer, "status", self.controller, "arrivals")
            self.share_input("ack", self.controller)
            self.message_port_register_hier_out("plan")
            for follower in (gatherer, receiving, self):
                self.msg_connect(self.controller, "plan", follower, "plan")
        else:
            self.connect(gatherer, receiving)
            self.share_input("plan", gatherer, receiving)

    def set_estimator(self, method: str) -> None:
        self._receiver.set_estimator(method)

    def set_detector(self, method: str) -> None:
        self._receiver.set_detector(method)

"""The station's whole receive side."""

from typing import Any

import numpy as np

from mmimo.blocks.base.buffers import Port
from mmimo.blocks.base.hierarchy import Hierarchy
from mmimo.blocks.base.wires import OneWire, user_ports
from mmimo.blocks.control.pilot_controller import pilot_controller
from mmimo.blocks.receive.frame_gatherer import frame_gatherer
from mmimo.blocks.receive.frame_receiver import frame_receiver, sample_receiver, symbol_streamer
from mmimo.blocks.receive.framing import MAX_DELAY, Framing
from mmimo.blocks.receive.receiver_block import estimate_ports
from mmimo.core import checks
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.receiving.detector import RECEIVER_DETECTORS
from mmimo.receiving.receiver import Receiver
from mmimo.waveform.noise import silent_span


class uplink_receiver(Hierarchy):
    """What ``frame_gatherer``, ``channel_estimator`` and ``uplink_detector`` do, in one pass.

    Inputs: M sample streams. Outputs: K streams of unit-power data symbols. Then, each optional:
    the measured SINR, (K,) float; H (M, K); its error variance, (K,) float; H predicted for the
    downlink; each subcarrier's SINR, as S items of (K,) float for each frame.

    Args:
        detector: "mmse", "zf", "mrc", or "irc": MMSE with the measured covariance of noise and
            interference, which also leaves faulty ports out.
        constellation: of the users' data. With it the SINR is also measured on the symbols.
        track_phase: follows each user's frequency offset through the frame, for any square QAM.
        timing, full_scale, sample_rate, sample_format, live, max_delay: the gatherer's.
        workers: threads, which do not change the results. None takes the cores that the process
            may use.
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
        sample_format: str = "fc32",
        live: bool | None = None,
        max_delay: float = MAX_DELAY,
        adapt: bool = False,
        constellation: str | None = None,
        track_phase: bool = False,
        workers: int | None = None,
        one_wire: OneWire = False,
        **options: Any,
    ) -> None:
        checks.choice("detector", detector, RECEIVER_DETECTORS)
        options |= {"constellation": constellation, "track_phase": track_phase}
        self._receiver = Receiver(plan, frame, n_antennas, estimator, detector, **options)
        stream = full_scale, sample_rate, sample_format, live, max_delay
        framing = Framing(frame, n_antennas, timing, *stream, workers, one_wire)
        n_users, sinr = plan.n_users, Port((plan.n_users,), np.float32)
        extras = [sinr, *estimate_ports(self._receiver), sinr]
        super().__init__(framing.ports, user_ports(n_users, one_wire) + extras)
        self.controller: pilot_controller | None = None
        if checks.flag("adapt", adapt):
            cutting, receiving = self._connect_controller(framing)
        else:
            cutting = receiving = sample_receiver(framing, self._receiver)
            self.share_status(receiving)
            self.share_input("plan", receiving)

        for antenna in range(framing.n_antennas):
            self.connect((self, antenna), (cutting, antenna))
        streaming = symbol_streamer(frame, n_users, one_wire)
        for port in range(2):
            self.connect((receiving, port), (streaming, port))
        outputs: list[Any] = [(streaming, port) for port in range(n_users + 1)]
        outputs += [(receiving, 2), (receiving, 3), (receiving, 4), (streaming, n_users + 1)]
        for port, output in enumerate(outputs):
            self.connect(output, (self, port))
        self.share_status(streaming)

    def _connect_controller(self, framing: Framing) -> tuple[Any, Any]:
        """The controller must see each frame before it is received, so the frames are gathered."""
        plan, frame = self._receiver.plan, framing.frame
        gatherer = frame_gatherer(**vars(framing), plan=plan)
        gatherer.on_live = self._receiver.set_live
        receiving = frame_receiver(self._receiver, framing.workers)
        self.controller = controller = pilot_controller(plan, frame, framing.n_antennas)
        self.connect(gatherer, controller, receiving)
        self.connect((gatherer, 1), (receiving, 1))
        if silent_span(frame):
            self.connect((gatherer, 2), (controller, 1))
            self.connect((gatherer, 3), (receiving, 2))
        self.share_status(gatherer, receiving, controller)
        self.msg_connect(gatherer, "status", controller, "arrivals")
        self.share_input("ack", controller)
        self.message_port_register_hier_out("plan")
        for follower in (gatherer, receiving, self):
            self.msg_connect(controller, "plan", follower, "plan")
        return gatherer, receiving

    def set_estimator(self, method: str) -> None:
        self._receiver.set_estimator(method)

    def set_detector(self, method: str) -> None:
        self._receiver.set_detector(method)

"""The station's whole receive side."""

from typing import Any

import numpy as np

from mmimo.blocks.base.buffers import SAMPLES, Port
from mmimo.blocks.base.hierarchy import Hierarchy
from mmimo.blocks.control.pilot_controller import pilot_controller
from mmimo.blocks.receive.channel_estimator import channel_estimator
from mmimo.blocks.receive.frame_gatherer import frame_gatherer
from mmimo.blocks.receive.uplink_detector import uplink_detector
from mmimo.blocks.streams.frame_ports import channel_port, variance_port
from mmimo.core import checks
from mmimo.estimation import Estimator
from mmimo.frame import FrameFormat
from mmimo.link.detection import check_rank
from mmimo.plan import PilotPlan
from mmimo.waveform.noise import silent_span

MAX_WORKERS = 1024


class uplink_receiver(Hierarchy):
    """``frame_gatherer``, ``channel_estimator`` and ``uplink_detector`` in one block.

    Inputs: M sample streams. Outputs: K streams of unit-power data symbols. Then, each optional:
    the SINR, (K,) float; H (M, K); its error variance, (K,) float; H predicted for the downlink;
    each subcarrier's SINR, as S items of (K,) float for each frame.

    ``timing``, ``full_scale`` and ``sample_rate`` are the gatherer's, ``options`` the estimator's.
    With ``adapt`` a ``pilot_controller`` is built in: ``plan`` is then an output, and ``ack`` an
    input. Without it, ``plan`` is an input.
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
        **options: Any,
    ) -> None:
        if workers is not None:
            checks.integer("workers", workers, 1, MAX_WORKERS)
        if constellation is not None:
            options["constellation"] = constellation
        estimating = channel_estimator(plan, frame, n_antennas, estimator, **options)
        detecting = uplink_detector(
            plan, frame, n_antennas, detector, constellation=constellation, track_phase=track_phase
        )
        _check_rank(estimating.estimator, detector)
        gatherer = frame_gatherer(
            frame, n_antennas, timing, full_scale=full_scale, sample_rate=sample_rate
        )
        n_antennas, n_users = int(n_antennas), plan.n_users
        channel = channel_port(frame, n_antennas, n_users)
        sinr = Port((n_users,), np.float32)
        extras = [sinr, channel, variance_port(frame, n_users), channel, sinr]
        super().__init__([SAMPLES] * n_antennas, [SAMPLES] * n_users + extras)
        self._estimating, self._detecting = estimating, detecting

        for antenna in range(n_antennas):
            self.connect((self, antenna), (gatherer, antenna))
        self.connect((gatherer, 1), (estimating, 1))
        self.connect((estimating, 0), (detecting, 0))
        self.connect((gatherer, 1), (detecting, 1))
        self.connect((estimating, 1), (detecting, 2))
        for port in range(n_users + 1):
            self.connect((detecting, port), (self, port))
        for port in range(3):
            self.connect((estimating, port), (self, n_users + 1 + port))
        self.connect((detecting, n_users + 1), (self, n_users + 4))
        self.share_status(gatherer, estimating, detecting)
        self.controller = None
        if checks.flag("adapt", adapt):
            self.controller = pilot_controller(plan, frame, n_antennas)
            self.connect(gatherer, self.controller, estimating)
            if silent_span(frame):
                self.connect((gatherer, 2), (self.controller, 1))
            self.share_status(self.controller)
            self.share_input("ack", self.controller)
            self.message_port_register_hier_out("plan")
            for follower in (estimating, detecting, self):
                self.msg_connect(self.controller, "plan", follower, "plan")
        else:
            self.connect(gatherer, estimating)
            self.share_input("plan", estimating, detecting)

    def set_estimator(self, method: str) -> None:
        self._estimating.set_method(method)

    def set_detector(self, method: str) -> None:
        _check_rank(self._estimating.estimator, method)
        self._detecting.set_method(method)


def _check_rank(estimator: Estimator, detector: str) -> None:
    if detector == "zf":
        rank = estimator.n_antennas if estimator.full_rank else estimator.plan.n_pilots
        check_rank(estimator.plan, rank, "mmse")

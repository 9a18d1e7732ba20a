"""H and the received data in, each user's symbols out."""

import numpy as np

from mmimo.blocks.base.buffers import Port
from mmimo.blocks.streams.frame_ports import channel_port, data_port, variance_port
from mmimo.blocks.streams.frame_sender import FrameSender
from mmimo.blocks.streams.plan_follower import PlanFollower
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.frame import FrameFormat
from mmimo.link.detection import DETECTORS, check_rank, detect, streams_of
from mmimo.plan import PilotPlan
from mmimo.setting import check_antennas, check_plan_fits


class uplink_detector(FrameSender):
    """Separates the users, as ``detect`` does.

    Inputs: H (M, K); the data (M, T); optionally the estimator's error variance, (K,) float.
    Outputs: K streams of unbiased, unit-power symbols; optionally each frame's linear SINR, (K,)
    float. With OFDM that is the harmonic mean over the subcarriers.
    """

    def __init__(
        self, plan: PilotPlan, frame: FrameFormat, n_antennas: int, method: str = "mmse"
    ) -> None:
        check_plan_fits(plan, frame)
        n_antennas, n_users = check_antennas(n_antennas, frame), plan.n_users
        if not frame.n_uplink:
            raise InputError("the frame's n_uplink is 0, so there is no data to detect")
        inputs = [
            channel_port(frame, n_antennas, n_users),
            data_port(frame, n_antennas),
            variance_port(frame, n_users),
        ]
        length = frame.n_uplink * frame.n_carriers
        super().__init__(inputs, n_users, length, [Port((n_users,), np.float32)], min_inputs=2)
        self._n_antennas = n_antennas
        self._plans = PlanFollower(self, plan)
        self.set_method(method)

    def set_method(self, method: str) -> None:
        if method == "zf":
            check_rank(self._plans.plan, self._n_antennas, "mmse")
        self.method = checks.choice("method", method, DETECTORS)

    def begin(self) -> None:
        super().begin()
        self._plans.begin()

    def limit(self, first: int, count: int) -> int:
        return self._plans.advance(first, count)

    def make_frames(
        self, first: int, inputs: list[np.ndarray], extras: list[np.ndarray]
    ) -> np.ndarray:
        error_var = inputs[2] if len(inputs) > 2 else None
        symbols, sinr = detect(inputs[0], inputs[1], self._plans.plan, error_var, self.method)
        if symbols.ndim == 4:
            symbols, sinr = streams_of(symbols, sinr)
        if extras:
            extras[0][...] = sinr
        return symbols

"""H and the received data in, each user's symbols out."""

import numpy as np

from mmimo.blocks.receive.symbol_sender import SymbolSender
from mmimo.blocks.streams.frame_ports import channel_port, data_port, variance_port
from mmimo.blocks.streams.plan_follower import PlanFollower
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.frame import FrameFormat
from mmimo.link import decisions
from mmimo.link.constellations import bits_per_symbol
from mmimo.link.detection import DETECTORS, check_rank, detect
from mmimo.plan import PilotPlan
from mmimo.setting import check_antennas, check_plan_fits


class uplink_detector(SymbolSender):
    """Separates the users, as ``detect`` does.

    Inputs: H (M, K); the data (M, T); optionally the estimator's error variance, (K,) float.
    Outputs: K streams of unbiased, unit-power symbols; optionally each frame's linear SINR, (K,)
    float. With OFDM that is the harmonic mean over the subcarriers. Optionally each subcarrier's
    SINR: S items of (K,) float for each frame.
    """

    def __init__(
        self,
        plan: PilotPlan,
        frame: FrameFormat,
        n_antennas: int,
        method: str = "mmse",
        *,
        constellation: str | None = None,
        track_phase: bool = False,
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
        super().__init__(inputs, frame, n_users, min_inputs=2)
        self._bits = None if constellation is None else bits_per_symbol(constellation)
        self._track_phase = checks.flag("track_phase", track_phase)
        self._lead = (frame.n_pilots + 1) / 2
        self._n_antennas = n_antennas
        self._plans = PlanFollower(self, plan)
        self.set_method(method)

    def set_method(self, method: str) -> None:
        if method == "zf":
            check_rank(self._plans.plan, self._n_antennas, "mmse")
        self.method = checks.choice("method", method, (*DETECTORS, "irc"))

    def begin(self) -> None:
        super().begin()
        self._plans.begin()

    def limit(self, first: int, count: int) -> int:
        return self._plans.advance(first, count)

    def detect_frames(self, first: int, inputs: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        error_var = inputs[2] if len(inputs) > 2 else None
        method = "mmse" if self.method == "irc" else self.method
        symbols, sinr = detect(inputs[0], inputs[1], self._plans.plan, error_var, method)
        if symbols.ndim == 3:
            symbols, sinr = symbols[:, None], sinr[:, None]
        symbols, sinr = np.ascontiguousarray(np.moveaxis(symbols, 1, 3)), sinr.transpose(0, 2, 1)
        if self._track_phase:
            decisions.track_phase(symbols, sinr, self._bits, self._lead)
        if self._bits:
            sinr = decisions.measure_sinr(symbols, sinr, self._bits, first)
        return symbols.reshape(*symbols.shape[:2], -1), sinr.transpose(0, 2, 1)

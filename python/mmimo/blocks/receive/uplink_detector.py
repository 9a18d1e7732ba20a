"""H and the received data in, each user's symbols out."""

import numpy as np

from mmimo.blocks.base.buffers import Work
from mmimo.blocks.base.wires import OneWire
from mmimo.blocks.receive.symbol_sender import SymbolSender
from mmimo.blocks.streams.frame_ports import channel_port, data_port, variance_port
from mmimo.blocks.streams.plan_follower import PlanFollower
from mmimo.blocks.streams.reporting import report_findings
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.threads import checked_workers, using_workers
from mmimo.frame import FrameFormat
from mmimo.link.detection import check_rank
from mmimo.plan import PilotPlan
from mmimo.receiving.detector import RECEIVER_DETECTORS, Detector, Received
from mmimo.setting import check_antennas, check_plan_fits

# The estimator sees the pilots too, and names the faults of the signal itself.
OWN_CAUSES = ("rank_deficient", "poor_fit", "wrong_constellation")


class uplink_detector(SymbolSender):
    """Separates the users, as ``detect`` does, and measures their SINR.

    Inputs: H (M, K); the data (M, T); optionally the estimator's error variance, (K,) float.
    Outputs: K streams of unbiased, unit-power symbols; optionally each frame's linear SINR, (K,)
    float, with OFDM the harmonic mean over the subcarriers; optionally each subcarrier's SINR, as
    S items of (K,) float for each frame.

    The arguments are ``uplink_receiver``'s. That block's "irc" does better than this one's, since
    it also hears the guard and shields the estimator.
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
        workers: int | None = None,
        one_wire: OneWire = False,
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
        super().__init__(inputs, frame, n_users, one_wire, min_inputs=2)
        self._frame, self._n_antennas, self._workers = frame, n_antennas, checked_workers(workers)
        self._constellation, self._track_phase = constellation, track_phase
        self._plans = PlanFollower(self, plan)
        self.set_method(method)
        self._detector = self._make_detector()

    def set_method(self, method: str) -> None:
        if method == "zf":
            check_rank(self._plans.plan, self._n_antennas, "mmse")
        self.method = checks.choice("method", method, RECEIVER_DETECTORS)

    def _make_detector(self) -> Detector:
        setting = self._plans.plan, self._frame, self._n_antennas, self.method
        return Detector(*setting, constellation=self._constellation, track_phase=self._track_phase)

    def begin(self) -> None:
        super().begin()
        self._plans.begin()
        self._detector = self._make_detector()

    def process(self, work: Work) -> None:
        with using_workers(self._workers):
            super().process(work)

    def limit(self, first: int, count: int) -> int:
        if self._detector.method != self.method:
            self._detector = self._make_detector()
        return self._plans.advance(first, min(count, self._detector.monitor.room))

    def detect_frames(self, first: int, inputs: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        plan, detector = self._plans.plan, self._detector
        if detector.monitor.plan is not plan:
            detector.monitor.set_plan(plan)
        h, data, *errors = inputs if self._frame.fft_size else [part[:, None] for part in inputs]
        error_var = errors[0] if errors else np.zeros((*h.shape[:2], plan.n_users), np.float32)
        if (error_var < 0).any():
            raise InputError("an error variance on the third input is negative")
        if detector.method == "irc":  # interference that the estimator counts as error must show
            error_var = np.minimum(error_var, _planned_error(plan, first, len(h)))
        found = detector.detect(Received(first, None, data), h, error_var)
        report_findings(self, (f for f in found.findings if f.cause in OWN_CAUSES))
        assert found.symbols is not None and found.sinr is not None
        return found.symbols, found.sinr


def _planned_error(plan: PilotPlan, first: int, count: int) -> np.ndarray:
    """The error variance of one frame's LMMSE estimate; it broadcasts to (F, S, K)."""
    if not plan.wideband:
        return (plan.gains * plan.nmse).astype(np.float32)
    nmse = np.stack([plan.subcarrier_nmse(first + f) for f in range(count)])
    return (plan.gains * nmse).astype(np.float32)

"""From a frame's pilots and data to its channel, symbols, figures and warnings."""

from typing import Any

import numpy as np

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.kernel import native
from mmimo.estimation import Estimator, make_estimator
from mmimo.estimation.registry import ESTIMATORS, SHARED_OPTIONS
from mmimo.frame import FrameFormat
from mmimo.link.detection import check_rank
from mmimo.plan import PilotPlan
from mmimo.receiving.detector import RECEIVER_DETECTORS, Detector, Received, Reception
from mmimo.setting import check_antennas, check_plan_fits


class Receiver:
    """An estimator and a ``Detector``. The arguments are ``uplink_receiver``'s.

    Results do not depend on how the frames are split over calls. With ``detector`` None it
    estimates and measures, but gives no symbols.

    Attributes:
        estimator, detector: the parts. ``detector.monitor`` has the latest measured levels.
    """

    def __init__(
        self,
        plan: PilotPlan,
        frame: FrameFormat,
        n_antennas: int,
        estimator: str = "lmmse",
        detector: str | None = "mmse",
        *,
        constellation: str | None = None,
        track_phase: bool = False,
        **options: Any,
    ) -> None:
        check_plan_fits(plan, frame)
        self.plan, self.frame, self.n_antennas = plan, frame, check_antennas(n_antennas, frame)
        if detector is not None and not frame.n_uplink:
            raise InputError("the frame's n_uplink is 0, so there is no data to detect")
        options |= {} if constellation is None else {"constellation": constellation}
        self._options = {estimator: options}
        self._shared = {name: options[name] for name in SHARED_OPTIONS if name in options}
        self._constellation, self._track_phase = constellation, track_phase
        self.estimator_method = estimator
        self._assemble(self._make_estimator(estimator), detector)
        middles = frame.downlink_start + frame.downlink_end, frame.pilot_start + frame.uplink_start
        self._frames_ahead = (middles[0] - middles[1]) / (2 * frame.n_samples)

    @property
    def estimator(self) -> Estimator:
        return self._parts[0]

    @property
    def detector(self) -> Detector:
        return self._parts[1]

    @property
    def room(self) -> int:
        """The most frames that ``receive`` takes in one piece, and so without a further copy."""
        return self.detector.monitor.room

    def set_estimator(self, method: str) -> None:
        """Starts anew with another estimator, from the next frame on. Any thread may call it."""
        if checks.choice("method", method, ESTIMATORS) != self.estimator_method:
            self._assemble(self._make_estimator(method), self.detector.method)
            self.estimator_method = method

    def set_detector(self, method: str) -> None:
        """Any thread may call it."""
        if checks.choice("method", method, RECEIVER_DETECTORS) != self.detector.method:
            self._assemble(self.estimator, method)

    def reset(self) -> None:
        """Forgets the channel and the noise, as after a retune."""
        self.estimator.reset()
        self.detector.reset()

    def restart(self) -> None:
        """Also forgets which warnings were given."""
        self.estimator.reset()
        self._assemble(self.estimator, self.detector.method)

    def receive(
        self,
        first: int,
        pilots: np.ndarray,
        data: np.ndarray | None = None,
        quiet: np.ndarray | None = None,
        *,
        plan: PilotPlan | None = None,
        h: np.ndarray | None = None,
        h_ahead: np.ndarray | None = None,
    ) -> Reception:
        """Takes F consecutive frames, from index ``first`` on; see ``Received``.

        Arguments may lack the subcarrier axis without OFDM. The result always has it.

        Args:
            plan: holds from these frames on.
            h: a C-ordered array to hold the estimate.
            h_ahead: one to fill with the channel predicted for the middle of the downlink.
        """
        self.plan = plan or self.plan
        n_frames, n_carriers = len(pilots), self.frame.n_carriers
        if h is None:
            h = np.empty((n_frames, n_carriers, self.n_antennas, self.plan.n_users), np.complex64)
        given = [a if a is None or a.ndim == 4 else a[:, None] for a in (pilots, data, h, h_ahead)]
        pieces, done = [], 0
        while done < n_frames:
            estimator, detector = self._parts  # another thread may replace them
            part = slice(done, done + detector.monitor.room)
            arrays = [None if array is None else array[part] for array in (*given, quiet)]
            received = Received(first + done, arrays[0], arrays[1], arrays[4])
            pieces.append(self._receive(estimator, detector, received, arrays[2], arrays[3]))
            done += len(pieces[-1].h)
        if len(pieces) == 1:
            return pieces[0]
        error_var, symbols, sinr = (_joined([piece[i] for piece in pieces]) for i in (1, 2, 3))
        findings = [finding for piece in pieces for finding in piece.findings]
        return Reception(
            h.reshape(n_frames, *pieces[0].h.shape[1:]), error_var, symbols, sinr, findings
        )

    def _receive(
        self, estimator: Estimator, detector: Detector, received: Received, h: Any, ahead: Any
    ) -> Reception:
        monitor, plan = detector.monitor, self.plan
        if estimator.plan is not plan:
            estimator.set_plan(plan)
        if monitor.plan is not plan:
            monitor.set_plan(plan)
        whitening, (first, pilots, data, _) = monitor.whitening, received
        assert pilots is not None
        whitens_first = _spreads_errors(estimator)
        if whitening is not None and whitens_first:
            pilots = whitening.apply(pilots)
            data = whitening.apply(data) if estimator.uses_data and data is not None else None
        if (straightening := detector.symbol_stage.straightening(plan)) is not None:
            rows = np.ascontiguousarray(pilots).reshape(len(pilots), -1, plan.n_pilots)
            pilots = np.empty(pilots.shape, np.complex64)
            native.multiply(rows, straightening[None], pilots.reshape(rows.shape))
        predicts = ahead is not None and estimator.has_memory
        if predicts:
            error_var = np.empty((*h.shape[:2], h.shape[3]), np.float32)
            for f in range(len(h)):
                one = slice(f, f + 1)
                error_var[one] = estimator.estimate(pilots[one], first + f, out=h[one]).error_var
                ahead[f] = estimator.predict(self._frames_ahead).h
        else:
            error_var = estimator.estimate(pilots, first, data, out=h).error_var
        result = detector.detect(received, h, error_var, whitened=whitens_first)
        if result.h is not h:
            h[...] = result.h
        if ahead is not None and not predicts:
            ahead[...] = h
        if monitor.disturbed and whitens_first:
            estimator.reset()  # its memory holds the fault
        return result._replace(h=h)

    def _make_estimator(self, method: str) -> Estimator:
        options = self._options.get(method, self._shared)
        estimator = make_estimator(self.plan, self.n_antennas, method, **options)
        if estimator.uses_data and not self.frame.n_uplink:
            raise InputError(f"method {method!r} needs uplink data, but the frame's n_uplink is 0")
        return estimator

    def _assemble(self, estimator: Estimator, method: str | None) -> None:
        plan = self.plan
        if method == "zf":
            check_rank(
                plan,
                self.n_antennas if estimator.full_rank else min(plan.n_pilots, self.n_antennas),
                "mmse",
            )
        detector = Detector(
            plan,
            self.frame,
            self.n_antennas,
            method,
            constellation=self._constellation,
            track_phase=self._track_phase,
            # Steps between bands would look like long echoes to an estimator across subcarriers.
            banded=not (plan.wideband and _spreads_errors(estimator)),
        )
        detector.symbol_stage.straightens = estimator.has_memory
        self._parts = estimator, detector


def _spreads_errors(estimator: Estimator) -> bool:
    """Whether it learns from the pilots, so that a fault in them must be removed beforehand.

    The others treat all antennas alike, and leave an interferer in its own direction.
    """
    return estimator.has_memory or (estimator.full_rank and not estimator.plan.wideband)


def _joined(parts: list[Any]) -> Any:
    present = [part for part in parts if part is not None]
    return np.concatenate(present) if present else None

"""From a frame's pilots and data to its channel, symbols, figures and warnings."""

from collections.abc import Iterator, Sequence
from typing import Any, cast

import numpy as np

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.kernel import native
from mmimo.estimation import Estimator, make_estimator
from mmimo.estimation.registry import ESTIMATORS, SHARED_OPTIONS
from mmimo.estimation.wideband.estimator import WidebandEstimator
from mmimo.frame import FrameFormat
from mmimo.link.detection import check_rank
from mmimo.plan import PilotPlan
from mmimo.receiving.detector import RECEIVER_DETECTORS, Detector, Received, Reception, cut_arrays
from mmimo.receiving.findings import Finding
from mmimo.receiving.tap_runs import TapRuns
from mmimo.setting import check_antennas, check_plan_fits
from mmimo.waveform.delay_taps import Channel, DelayTaps
from mmimo.waveform.ofdm import carriers_last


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
        self.estimator_method, self._live = estimator, False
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

    def empty_pilots(self, n_frames: int) -> np.ndarray:
        """Room for pilots, shaped as the frame's streams are, in the order that is read fastest."""
        shape = self.frame.shape(self.n_antennas, self.frame.n_pilots)
        if self.plan.wideband:
            return carriers_last(n_frames, *shape)
        return np.empty((n_frames, *shape), np.complex64)

    def set_estimator(self, method: str) -> None:
        """Starts anew with another estimator, from the next frame on. Any thread may call it."""
        if checks.choice("method", method, ESTIMATORS) != self.estimator_method:
            self._assemble(self._make_estimator(method), self.detector.method)
            self.estimator_method = method

    def set_detector(self, method: str) -> None:
        """Any thread may call it."""
        if checks.choice("method", method, RECEIVER_DETECTORS) != self.detector.method:
            self._assemble(self.estimator, method)

    def set_live(self, live: bool) -> None:
        """With a live radio, nothing waits long for what is learned in the background."""
        self._live = self.estimator.live = self.detector.monitor.live = live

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
        if h is None:
            shape = len(pilots), self.frame.n_carriers, self.n_antennas, self.plan.n_users
            h = np.empty(shape, np.complex64)
        received = Received(first, pilots, data, quiet)
        pieces = list(self.receive_pieces(received, plan=plan, h=h, h_ahead=h_ahead))
        error_var, symbols, sinr = (_joined([piece[i] for piece in pieces]) for i in (1, 2, 3))
        findings = [finding for piece in pieces for finding in piece.findings]
        return Reception(h if h.ndim == 4 else h[:, None], error_var, symbols, sinr, findings)

    def receive_pieces(
        self,
        received: Received,
        *,
        plan: PilotPlan | None = None,
        h: np.ndarray | None = None,
        h_ahead: np.ndarray | None = None,
    ) -> Iterator[Reception]:
        """``receive``, for one run of the frames after another, with no copy that can be spared.

        With a wideband plan, H stays in the form of delay taps unless ``h`` asks for it.
        """
        self.plan = plan or self.plan
        pilots = received.pilots
        assert pilots is not None
        if pilots.ndim == 3:
            pilots, data, h, h_ahead = map(_with_carriers, (pilots, received.data, h, h_ahead))
            received = received._replace(pilots=pilots, data=data)
        elif h is not None or h_ahead is not None:
            h, h_ahead = _with_carriers(h), _with_carriers(h_ahead)
        left = len(pilots)
        while left:
            estimator, detector = self._parts  # another thread may replace them
            count = min(detector.monitor.room, left)
            if count == left:
                yield from self._receive(estimator, detector, received, h, h_ahead)
                return
            own = received.cut(0, count), *cut_arrays((h, h_ahead), 0, count)
            yield from self._receive(estimator, detector, *own)
            received, left = received.cut(count, left), left - count
            h, h_ahead = cut_arrays((h, h_ahead), count, left)

    def _receive(
        self, estimator: Estimator, detector: Detector, received: Received, h: Any, ahead: Any
    ) -> Iterator[Reception]:
        monitor, plan = detector.monitor, self.plan
        if estimator.plan is not plan:
            estimator.set_plan(plan)
        if monitor.plan is not plan:
            monitor.set_plan(plan)
        whitening, (first, pilots, data, _, _, await_data) = monitor.whitening, received
        assert pilots is not None
        whitens_first = _spreads_errors(estimator)
        if estimator.uses_data and await_data is not None:
            await_data()
        if whitening is not None and whitens_first:
            pilots = whitening.apply(pilots)
            data = whitening.apply(data) if estimator.uses_data and data is not None else None
        if (straightening := detector.symbol_stage.straightening(plan)) is not None:
            rows = np.ascontiguousarray(pilots).reshape(len(pilots), -1, plan.n_pilots)
            pilots = np.empty(pilots.shape, np.complex64)
            native.multiply(rows, straightening[None], pilots.reshape(rows.shape))
        predicted, copied = (ahead, None) if estimator.has_memory else (None, ahead)
        if estimator.wideband:
            runs = self._estimate_taps(cast(WidebandEstimator, estimator), first, pilots, predicted)
        else:
            runs = [self._estimate(estimator, first, pilots, data, h, predicted)]
        done = 0
        for channel, error_var in runs:
            count = len(error_var)
            own = received if count == len(pilots) else received.cut(done, count)
            result = detector.detect(own, channel, error_var, whitened=whitens_first)
            for out in (h, copied):
                if out is not None:
                    _copy_channel(result.h, out[done : done + count])
            if monitor.disturbed and whitens_first:
                estimator.reset()  # its memory holds the fault
            if missed := estimator.take_missed_updates():
                late = Finding("model_late", frame_index=own.first, n_frames=missed)
                result.findings.append(late)
            done += count
            yield result

    def _estimate(
        self, estimator: Estimator, first: int, pilots: np.ndarray, data: Any, h: Any, ahead: Any
    ) -> tuple[Channel, np.ndarray]:
        if ahead is None:
            return estimator.estimate(pilots, first, data, out=h)
        h = np.empty_like(ahead) if h is None else h
        error_var = np.empty((*h.shape[:2], h.shape[3]), np.float32)
        for f in range(len(h)):
            one = slice(f, f + 1)
            error_var[one] = estimator.estimate(pilots[one], first + f, out=h[one]).error_var
            ahead[f] = estimator.predict(self._frames_ahead).h
        return h, error_var

    def _estimate_taps(
        self, estimator: WidebandEstimator, first: int, pilots: np.ndarray, ahead: Any
    ) -> list[tuple[Channel, np.ndarray]]:
        """Runs of frames with equally many taps, and their error variances."""
        grid, n_carriers = estimator.band.grid, pilots.shape[1]
        if len(pilots) == 1 and ahead is None:
            values, starts, error_var = estimator.estimate_taps(pilots[0], first)
            return [(DelayTaps(values[None], starts[None], grid, n_carriers), error_var[None])]
        runs = TapRuns(len(pilots))
        for f, one in enumerate(pilots):
            runs.add(estimator.estimate_taps(one, first + f, runs.room))
            if ahead is not None:
                ahead[f] = estimator.predict(self._frames_ahead).h
        return runs.channels(grid, n_carriers)

    def _make_estimator(self, method: str) -> Estimator:
        options = self._options.get(method, self._shared)
        estimator = make_estimator(self.plan, self.n_antennas, method, **options)
        estimator.live = self._live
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
        # Across subcarriers, the delays at which no user arrives show the noise.
        detector.errors_are_measured = plan.wideband and estimator.has_memory
        detector.symbol_stage.straightens = estimator.has_memory
        detector.monitor.live = self._live
        self._parts = estimator, detector


def _spreads_errors(estimator: Estimator) -> bool:
    """Whether it learns from the pilots, so that a fault in them must be removed beforehand.

    The others treat all antennas alike, and leave an interferer in its own direction.
    """
    return estimator.has_memory or (estimator.full_rank and not estimator.plan.wideband)


def _with_carriers(array: Any) -> Any:
    return array if array is None or array.ndim == 4 else array[:, None]


def _copy_channel(h: Channel, out: np.ndarray) -> None:
    if isinstance(h, DelayTaps):
        h.dense(out)
    elif not np.may_share_memory(h, out):
        out[...] = h


def _joined(parts: Sequence[Any]) -> Any:
    present = [part for part in parts if part is not None]
    return np.concatenate(present) if len(present) > 1 else next(iter(present), None)

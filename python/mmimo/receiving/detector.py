"""Detection with measured figures: ``detect``, watched by a ``Monitor``."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mmimo.core import checks
from mmimo.frame import FrameFormat
from mmimo.link.detection import DETECTORS, StreamDetection, detect_streams
from mmimo.plan import PilotPlan
from mmimo.receiving.error_variance import excess_from_noise, measured_error_var, with_whitening
from mmimo.receiving.findings import Finding, runs_of
from mmimo.receiving.monitor import Monitor, Observation
from mmimo.receiving.residual import Reading, Residual, detect_with_residual, frame_excess
from mmimo.receiving.snapshot import KeptFrame
from mmimo.receiving.statistics import ignoring_float_errors
from mmimo.receiving.symbols import SymbolStage
from mmimo.waveform.delay_taps import Channel, DelayTaps

RECEIVER_DETECTORS = (*DETECTORS, "irc")
# When nobody asks for symbols or figures, only so many frames before a check are read.
SPARING_FRAMES = 8
# A filter made for 20 dB too little noise is as one made for none, whose SINR the kernel caps.
MOST_CHANGE = 100.0


class Received(NamedTuple):
    """F consecutive frames, as they came. Each array may be None if it is not at hand.

    Attributes:
        pilots, data: (F, S, M, N) and (F, S, M, T) complex64, with S = 1 without OFDM.
        quiet: the samples of each frame's ``quiet_span``, (F, M, L).
        symbols: room for the symbols, (F, K, T, S), which saves a copy where it is used.
        await_data: to call before ``data`` is read, if that is still being made.
    """

    first: int
    pilots: np.ndarray | None
    data: np.ndarray | None
    quiet: np.ndarray | None = None
    symbols: np.ndarray | None = None
    await_data: Callable[[], object] | None = None

    def cut(self, start: int, count: int) -> "Received":
        pilots, data, quiet, symbols = cut_arrays(self[1:5], start, count)
        return Received(self.first + start, pilots, data, quiet, symbols, self.await_data)


def cut_arrays(arrays: Sequence[Any], start: int, count: int) -> list[Any]:
    return [None if array is None else array[start : start + count] for array in arrays]


class Reception(NamedTuple):
    """What F frames gave.

    Attributes:
        h: (F, S, M, K). Under "irc" it lacks what the whitening removes.
        error_var: of ``h``, measured; (F, S, K).
        symbols: (F, K, T, S), which is each user's stream order. None without a detector.
        sinr: measured, (F, K, S). Without a detector only some subcarriers', and None if no data
            was read.
        findings: the warnings that are due.
    """

    h: Channel
    error_var: np.ndarray
    symbols: np.ndarray | None
    sinr: np.ndarray | None
    findings: list[Finding]


class Detector:
    """Give it at most ``monitor.room`` frames at a time.

    Only "irc" acts on what is measured. The other methods' symbols are those of ``detect``.

    Args:
        method: one of ``RECEIVER_DETECTORS``, or None to measure without detecting all symbols.
        banded: False makes "irc" use one whitening for all subcarriers.

    Attributes:
        errors_are_measured: whether the estimator measures the noise for its error variance.
        sparing: without a ``method``, whether to measure only as much as the warnings need.
            The error variance then stays the estimator's.
    """

    def __init__(
        self,
        plan: PilotPlan,
        frame: FrameFormat,
        n_antennas: int,
        method: str | None = "mmse",
        *,
        constellation: str | None = None,
        track_phase: bool = False,
        banded: bool = True,
    ) -> None:
        if method is not None:
            checks.choice("detector", method, RECEIVER_DETECTORS)
        self.method, self.sparing = method, False
        self.errors_are_measured = False
        self.symbol_stage = SymbolStage(frame, constellation, track_phase)
        self.monitor = Monitor(
            plan,
            frame,
            n_antennas,
            self.symbol_stage.bits,
            cancelling=method == "irc",
            banded=banded,
        )

    def reset(self) -> None:
        self.monitor.reset()
        self.symbol_stage.reset()

    def detect(
        self, received: Received, h: Channel, error_var: np.ndarray, *, whitened: bool = False
    ) -> Reception:
        """``whitened`` says that ``h`` is already of the pilots times ``monitor.whitening``."""
        monitor, count = self.monitor, len(error_var)
        if received.await_data is not None:
            received.await_data()
        if self.sparing and monitor.room > SPARING_FRAMES:
            return self._spare(received, h, error_var, whitened)
        first, pilots, data, quiet, room, _ = received
        plan, whitening = monitor.plan, monitor.whitening
        noise, carriers, powers = monitor.comb.survey(plan, first, error_var, pilots)
        if quiet is not None:
            monitor.hear(quiet)
        if data is not None and (n_kept := monitor.wants_frames(count)):
            self._keep(received, h, noise, n_kept, whitened)
        if whitening is not None:
            h = h if whitened else whitening.apply(h)
            data = None if data is None else whitening.apply(data)
        if (excess := monitor.profile) is None:
            excess = excess_from_noise(plan, error_var, noise, monitor.quiet_power)

        residual = symbols = sinr = None
        findings: list[Finding] = []
        if data is not None:
            found, residual, excess = self._measure(first, h, data, noise, excess, carriers, room)
            symbols, sinr = found.symbols if self.method else None, found.sinr
            if self.method == "zf":
                findings = runs_of("rank_deficient", first, found.deficient)
        if self.errors_are_measured:
            error_var = with_whitening(monitor, error_var)
        elif not self.sparing:
            error_var = measured_error_var(monitor, error_var, noise, excess, powers)
        misfits = self.symbol_stage.conclude(plan) if count == monitor.room else []
        findings += monitor.advance(first, count, Observation(powers, residual, carriers), misfits)
        return Reception(h, error_var, symbols, sinr, findings)

    def _spare(
        self, received: Received, h: Channel, error_var: np.ndarray, whitened: bool
    ) -> Reception:
        """Passes over all but the last frames before a check."""
        monitor, count = self.monitor, len(error_var)
        skipped = min(monitor.room - SPARING_FRAMES, count)
        if received.quiet is not None:
            monitor.hear(received.quiet[:skipped])
        monitor.pass_over(skipped)
        if skipped == count:
            return Reception(h, error_var, None, None, [])
        last = received.cut(skipped, count), h[skipped:], error_var[skipped:]
        found = self.detect(*last, whitened=whitened)
        return Reception(h, error_var, None, found.sinr, found.findings)

    def _measure(
        self,
        first: int,
        h: Channel,
        data: np.ndarray,
        noise: np.ndarray,
        lasting: np.ndarray,
        carriers: np.ndarray,
        out: np.ndarray | None,
    ) -> tuple[StreamDetection, Residual, np.ndarray]:
        """The detection with its measured SINR; the residual; the excess on all subcarriers.

        ``noise`` is v, and ``lasting`` the excess so far. ``carriers`` is the comb's.
        """
        plan, comb, whitening = self.monitor.plan, self.monitor.comb, self.monitor.whitening
        loaded = self.method == "irc" and not (lasting == 1).all()
        assumed = noise * lasting if loaded else noise
        n_ports = data.shape[2] if whitening is None else int(np.count_nonzero(whitening.weights))
        reading = Reading(noise, carriers, comb.symbols, n_ports)
        if self.method in (None, "mrc"):  # the residual of "mrc" is mostly the other users
            some_h, found, residual = self._detect_some(h, data, reading)
        else:
            found, residual = detect_with_residual(
                h, data, plan, assumed, self._filter, reading, out
            )
        if self.method == "mrc":
            found = detect_streams(h, data, plan, noise, "mrc", out)
        excess, as_planned = frame_excess(lasting, residual, carriers, noise.shape[1])

        promised = sinr = found.sinr
        if loaded:
            with np.errstate(over="ignore"):
                promised = (sinr * np.broadcast_to(lasting, noise.shape)[:, None]).astype("f4")
            sinr = self._noisier(h, sinr, assumed, excess / lasting, carriers)
        elif not as_planned and self.method:
            sinr = self._noisier(h, sinr, noise, excess, carriers)
        elif not as_planned:
            some_noise, some_excess = comb.pick(noise, carriers), comb.pick(excess, carriers)
            sinr = self._noisier(some_h, sinr, some_noise, some_excess, None)
        sinr = self.symbol_stage.refine(plan, first, found.symbols, promised, sinr)
        return StreamDetection(found.symbols, sinr, found.deficient), residual, excess

    def _detect_some(
        self, h: Channel, data: np.ndarray, reading: Reading
    ) -> tuple[np.ndarray, StreamDetection, Residual]:
        """MMSE on no more than what is read. First returns the channel there."""
        (noise, carriers, (start, step), n_ports), comb = reading, self.monitor.comb
        h, data, noise = (comb.pick(part, carriers) for part in (h, data[..., start::step], noise))
        whole = Reading(noise, np.indices(noise.shape)[1], (0, 1), n_ports)
        return h, *detect_with_residual(h, data, self.monitor.plan, noise, "mmse", whole)

    @property
    def _filter(self) -> str:
        return "mmse" if self.method in (None, "irc") else str(self.method)

    @ignoring_float_errors
    def _keep(
        self, received: Received, h: Channel, noise: np.ndarray, count: int, whitened: bool
    ) -> None:
        """Gives the monitor copies of the last ``count`` frames."""
        monitor, (first, pilots, data, *_) = self.monitor, received
        for f in range(len(h) - count, len(h)):
            own_pilots = None if pilots is None else pilots[f].copy()
            channel = h[f : f + 1].dense()[0] if isinstance(h, DelayTaps) else h[f].copy()
            if whitened and monitor.whitening is not None and own_pilots is not None:
                # What the whitening kept from the estimator comes from this frame alone.
                alone = monitor.estimate_alone(first + f, own_pilots)
                channel += alone - monitor.whitening.apply(alone[None])[0]
            assert data is not None
            monitor.keep(KeptFrame(first + f, own_pilots, data[f].copy("K"), channel, noise[f]))

    @ignoring_float_errors
    def _noisier(
        self,
        h: Channel,
        sinr: np.ndarray,
        assumed: np.ndarray,
        change: np.ndarray,
        carriers: np.ndarray | None,
    ) -> np.ndarray:
        """The ``sinr`` of a filter made for v = ``assumed``, once v is ``change`` times that.

        Only the noise's share of the error grows, not the other users'. That share is
        d ln(1 / sinr) / d ln v, and is taken on the comb's ``carriers``. Where v is lower, what is
        measured is in good part the other users, so all of the error falls with it.
        """
        result = sinr.copy()
        if not len(off := np.flatnonzero((change != 1).any(axis=1))):
            return result
        h, sinr, assumed, change = (
            (h if len(off) == len(h) else h[off]),
            sinr[off],
            assumed[off],
            change[off],
        )

        def predicted(channel: Channel, noise: np.ndarray) -> np.ndarray:
            no_data = np.empty((*channel.shape[:-1], 0), np.complex64)
            return detect_streams(channel, no_data, self.monitor.plan, noise, self._filter).sinr

        if (far := (change > MOST_CHANGE).any(axis=1)).any():
            step = np.maximum(change / MOST_CHANGE, 1)
            assumed, change = assumed * step, change / step
            sinr[far] = predicted(h[far], assumed[far])
        before = sinr.transpose(0, 2, 1)
        if carriers is not None:
            h, assumed, before = (
                self.monitor.comb.pick(x, carriers[off]) for x in (h, assumed, before)
            )
        shares = np.nan_to_num(before.transpose(0, 2, 1) / predicted(h, 1.1 * assumed) - 1, nan=0.1)
        shares = (10 * shares).clip(0, 1).mean(axis=2, keepdims=True)
        shares = np.where((change[:, None] < 1) & (self.method != "mrc"), 1, shares)
        result[off] = sinr / (1 - shares + shares * change[:, None])
        return result

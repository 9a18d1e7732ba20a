"""Detection with measured figures: ``detect``, watched by a ``Monitor``."""

from typing import NamedTuple

import numpy as np

from mmimo.core import checks
from mmimo.frame import FrameFormat
from mmimo.link.detection import DETECTORS, StreamDetection, detect_streams
from mmimo.plan import PilotPlan
from mmimo.receiving.error_variance import excess_from_noise, measured_error_var, with_whitening
from mmimo.receiving.findings import Finding, runs_of
from mmimo.receiving.monitor import Monitor, Observation
from mmimo.receiving.residual import Residual, frame_excess, measure_residual
from mmimo.receiving.snapshot import KeptFrame
from mmimo.receiving.symbols import SymbolStage
from mmimo.waveform.delay_taps import Channel, DelayTaps, dense

RECEIVER_DETECTORS = (*DETECTORS, "irc")
# When nobody asks for symbols or figures, the residual is read in so many frames before a check.
SPARING_FRAMES = 8
# A filter made for 20 dB too little noise is as one made for none, whose SINR the kernel caps.
MOST_CHANGE = 100.0


class Received(NamedTuple):
    """F consecutive frames, as they came. Each array may be None if it is not at hand.

    Attributes:
        pilots, data: (F, S, M, N) and (F, S, M, T) complex64, with S = 1 without OFDM.
        quiet: the samples of each frame's ``quiet_span``, (F, M, L).
        symbols: room for the symbols, (F, K, T, S), which saves a copy where it is used.
    """

    first: int
    pilots: np.ndarray | None
    data: np.ndarray | None
    quiet: np.ndarray | None = None
    symbols: np.ndarray | None = None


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


class _Frames(NamedTuple):
    """``noise`` is v and ``excess`` the lasting one, (F, S). ``carriers`` is the comb's."""

    h: Channel
    data: np.ndarray
    noise: np.ndarray
    excess: np.ndarray
    carriers: np.ndarray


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
        with np.errstate(all="ignore"):  # a frame with a NaN spoils only its own figures
            return self._detect(received, h, error_var, whitened)

    def _detect(
        self, received: Received, h: Channel, error_var: np.ndarray, whitened: bool
    ) -> Reception:
        monitor, (first, pilots, data, quiet, room) = self.monitor, received
        plan, whitening, comb = monitor.plan, monitor.whitening, monitor.comb
        noise = plan.noise_var + error_var @ plan.data_powers
        if quiet is not None:
            monitor.hear(quiet)
        if data is not None:
            self._keep(received, h, noise, whitened)
        if whitening is not None:
            h = h if whitened else whitening.apply(h)
            data = None if data is None else whitening.apply(data)
        carriers = comb.carriers(first, len(h))
        powers = None if pilots is None else _port_powers(comb.pick(pilots, carriers), comb.pilots)
        excess = np.broadcast_to(self._lasting_excess(error_var, noise), noise.shape)

        residual = symbols = sinr = None
        findings: list[Finding] = []
        skipped = max(monitor.room - SPARING_FRAMES, 0) if self.sparing else 0
        if data is not None and skipped < len(h):
            rest = (part[skipped:] for part in (data, noise, excess, carriers))
            read = _Frames(h[skipped:], *rest)
            found, residual, excess = self._measure(first + skipped, read, room)
            symbols, sinr = found.symbols if self.method else None, found.sinr
            findings = runs_of("rank_deficient", first, found.deficient)
        if self.errors_are_measured:
            error_var = with_whitening(monitor, error_var)
        elif not self.sparing:
            error_var = measured_error_var(monitor, error_var, noise, excess, powers)
        misfits = self.symbol_stage.conclude(plan) if len(h) == monitor.room else []
        observation = Observation(powers, residual, carriers[skipped:])
        findings += monitor.advance(first, len(h), observation, misfits)
        return Reception(h, error_var, symbols, sinr, findings)

    def _measure(
        self, first: int, frames: _Frames, out: np.ndarray | None
    ) -> tuple[StreamDetection, Residual, np.ndarray]:
        """The detection with its measured SINR; the residual; the excess on all subcarriers."""
        plan, comb = self.monitor.plan, self.monitor.comb
        loading = frames.excess if self.method == "irc" else np.ones(frames.noise.shape)
        assumed = frames.noise * loading
        h, noise = self._pick(frames.h, frames.carriers), comb.pick(frames.noise, frames.carriers)
        if self.method:
            found = detect_streams(frames.h, frames.data, plan, assumed, self._filter, out)
        if self.method in (None, "mrc"):  # the residual of "mrc" is mostly the other users
            used = comb.pick(assumed, frames.carriers)
            data = comb.pick(frames.data[..., comb.symbols], frames.carriers)
            sample = detect_streams(h, data, plan, used, "mmse")
            whole = np.broadcast_to(np.arange(noise.shape[1]), noise.shape), slice(0, None, 1)
            residual = self._residual(h, noise, data, sample, whole)
        else:
            residual = self._residual(h, noise, frames.data, found, (frames.carriers, comb.symbols))
        excess = frame_excess(frames.excess, residual, frames.carriers)
        if self.method:
            sinr = self._noisier(frames.h, found.sinr, assumed, excess / loading, frames.carriers)
        else:
            found, loading = sample, np.ones(noise.shape)
            sinr = self._noisier(h, found.sinr, used, comb.pick(excess, frames.carriers), None)
        promised = found.sinr if (loading == 1).all() else found.sinr * loading[:, None]
        sinr = self.symbol_stage.refine(plan, first, found.symbols, promised, sinr)
        return found._replace(sinr=sinr), residual, excess

    def _pick(self, values: Channel, carriers: np.ndarray) -> np.ndarray:
        if isinstance(values, DelayTaps):
            return values.at(carriers)
        return self.monitor.comb.pick(values, carriers)

    @property
    def _filter(self) -> str:
        return "mmse" if self.method in (None, "irc") else str(self.method)

    def _keep(self, received: Received, h: Channel, noise: np.ndarray, whitened: bool) -> None:
        monitor, (first, pilots, data, *_) = self.monitor, received
        for f in range(len(h) - monitor.wants_frames(len(h)), len(h)):
            own_pilots, channel = (
                None if pilots is None else pilots[f].copy(),
                dense(h[f : f + 1])[0].copy(),
            )
            if whitened and monitor.whitening is not None and own_pilots is not None:
                # What the whitening kept from the estimator comes from this frame alone.
                alone = monitor.estimate_alone(first + f, own_pilots)
                channel += alone - monitor.whitening.apply(alone[None])[0]
            assert data is not None
            monitor.keep(KeptFrame(first + f, own_pilots, data[f].copy("K"), channel, noise[f]))

    def _lasting_excess(self, error_var: np.ndarray, noise: np.ndarray) -> np.ndarray:
        monitor = self.monitor
        if monitor.profile is not None:
            return monitor.profile
        return excess_from_noise(monitor.plan, error_var, noise, monitor.quiet_power)

    def _residual(
        self,
        h: np.ndarray,
        noise: np.ndarray,
        data: np.ndarray,
        found: StreamDetection,
        read: tuple[np.ndarray, slice],
    ) -> Residual:
        powers, whitening = self.monitor.plan.data_powers, self.monitor.whitening
        n_ports = h.shape[2] if whitening is None else int(np.count_nonzero(whitening.weights))
        return measure_residual(
            h, noise, data, found, read, powers, n_ports=n_ports, zero_forcing=self.method == "zf"
        )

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
            h, assumed, before = (self._pick(x, carriers[off]) for x in (h, assumed, before))
        shares = np.nan_to_num(before.transpose(0, 2, 1) / predicted(h, 1.1 * assumed) - 1, nan=0.1)
        shares = (10 * shares).clip(0, 1).mean(axis=2, keepdims=True)
        shares = np.where((change[:, None] < 1) & (self.method != "mrc"), 1, shares)
        result[off] = sinr / (1 - shares + shares * change[:, None])
        return result


def _port_powers(pilots: np.ndarray, symbols: slice) -> np.ndarray:
    """(F, C, M, N) -> (F, M)."""
    parts = np.ascontiguousarray(pilots[..., symbols]).view(np.float32)
    return np.asarray(np.einsum("fcmn,fcmn->fm", parts, parts) * (2 / parts[0, :, 0].size))

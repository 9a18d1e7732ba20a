"""Measures every frame a little, checks every few frames, and looks closely when in doubt."""

import math
from concurrent.futures import Future
from typing import NamedTuple

import numpy as np

from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.receiving.diagnosis import Diagnosis
from mmimo.receiving.findings import Alarms, Finding, decibels
from mmimo.receiving.levels import judge_level, planned_signal, silent_ports
from mmimo.receiving.look import Look, SingleFrameEstimates
from mmimo.receiving.quiet import QuietSamples
from mmimo.receiving.residual import Comb, Residual, learn_profile
from mmimo.receiving.snapshot import KeptFrame
from mmimo.receiving.statistics import ignoring_float_errors, mean, median
from mmimo.receiving.whitening import MAX_BANDS, Whitening, carrier_bands

# Frames from check to check. After a start or a change, they begin at the few that a closer look
# needs, and double. A receiver that cancels interference checks twice as often.
FLAT_INTERVAL, OFDM_INTERVAL = 64, 16
# A check costs as much as many flat frames, so after a long time without change they are rarer.
CALM_CHECKS, CALM_STRETCH = 32, 4
# Closer looks that find nothing new become rarer, down to one in so many checks. Only a look
# ends a null or takes a port back, so on flat frames, where it is cheap, they then stay frequent.
RAREST_LOOK, RAREST_FLAT_LOOK = 32, 4
PORT_HISTORY_FRAMES = 256
# A closer look is due at 1.8 dB more noise than expected, or with a port 4 dB over the median.
DOUBTFUL_EXCESS, DOUBTFUL_PORT = 1.5, 2.5
# The noise is far from the plan's from 7 dB over it, and from 15 dB under it. From 60 dB under it
# there is none at all, which only a simulation can mean.
NOISE_OVER, NOISE_UNDER, NO_NOISE = 5.0, 1 / 32, 1e-6
EMPTY_CARRIER_LEAKAGE = 1e-3


class Observation(NamedTuple):
    """Of F consecutive frames. ``powers`` is each port's in the pilots, (F, M), as received."""

    powers: np.ndarray | None
    residual: Residual | None
    carriers: np.ndarray | None


class Monitor:
    """Feed it at most ``room`` frames at a time. What it learns holds from the next check on.

    Args:
        cancelling: whether ``whitening`` is applied to the frames whose residual it is given.
        banded: whether the whitening may differ from band to band.

    Attributes:
        profile: the lasting excess on each subcarrier, (S,), or None if no residual shows it.
        noise: the measured noise floor, or None.
        quiet_power: what the quiet samples hold that is not cancelled, or None.
        level: the received power over the plan's.
        whitening: None while the noise is white, and unless ``cancelling``.
        disturbed: whether the last check changed ``whitening`` against a new fault.
        causes: what the last check found.
        live: whether a closer look that takes too long is left to end at a later check.
        estimate_alone: for the caller's thread.
    """

    def __init__(
        self,
        plan: PilotPlan,
        frame: FrameFormat,
        n_antennas: int,
        bits: int | None,
        *,
        cancelling: bool = False,
        banded: bool = True,
    ) -> None:
        self.plan, self._frame, self._n_antennas, self._bits = plan, frame, n_antennas, bits
        self._cancelling = cancelling
        self._bands = carrier_bands(frame.n_carriers, MAX_BANDS if banded else 1)
        self.comb = Comb(frame, n_antennas)
        flat = frame.fft_size is None
        self._longest = min(max(self.comb.step, OFDM_INTERVAL), FLAT_INTERVAL)
        if flat:
            self._longest = FLAT_INTERVAL // 2 if cancelling else FLAT_INTERVAL
        self._n_kept = 8 if flat else int(np.clip(256 // frame.n_carriers, 1, 4))
        self._alarms, self.n_checks, self.live = Alarms(), 0, False
        self.reset()

    def reset(self) -> None:
        """Forgets the signal, as after a retune. What was reported is not reported again."""
        self.profile: np.ndarray | None = None
        self.noise: float | None = None
        self.quiet_power: float | None = None
        self._cleaned: float | None = None  # the excess without what the last closer look found
        self.whitening: Whitening | None = None
        self.level, self.disturbed = 1.0, False
        self.causes: list[Finding] = []
        self._quiet = QuietSamples(self._frame, self._n_antennas, self._bands)
        self._diagnosed: list[Finding] = []
        self._left_out: dict[int, str] = {}
        self._floor: float | None = None  # as of the last closer look
        self._doubt = 1.0
        self._forget_plan()
        self._hurry()
        self.room = self._interval

    def set_plan(self, plan: PilotPlan) -> None:
        old, self.plan = self.plan, plan
        self._kept.clear()
        levels = ("gains", "data_powers", "noise_var")
        if not all(np.array_equal(getattr(old, name), getattr(plan, name)) for name in levels):
            self.profile = None
            self._forget_plan()
        self._renew_estimates()

    def _forget_plan(self) -> None:
        self._observations: list[Observation] = []
        self._kept: list[KeptFrame] = []
        self._history = [np.empty((0, self._n_antennas), np.float32)] * 3
        self._looking: Future[Diagnosis | None] | None = None
        self._renew_estimates()

    def _renew_estimates(self) -> None:
        self.estimate_alone = SingleFrameEstimates(self.plan)
        self._estimates_of_looks = SingleFrameEstimates(self.plan)

    def _hurry(self) -> None:
        self._interval = max(self._n_kept, 4)
        self._until_look, self._look_interval = 0, 1
        self._look_due, self._calm_checks = True, 0

    # Feeding.

    def wants_frames(self, count: int) -> int:
        """How many of the next ``count`` frames, the last ones, ``keep`` should be given."""
        return min(max(count + self._n_kept - self.room, 0), count) if self._keeps else 0

    @property
    def _keeps(self) -> bool:
        return self._look_due and self._looking is None

    def keep(self, frame: KeptFrame) -> None:
        if all(np.isfinite(part).all() for part in frame[2:]):
            self._kept.append(frame)

    def hears(self, count: int) -> bool:
        """Whether ``hear`` would read any of the next ``count`` frames."""
        return self._unheard() < count

    def hear(self, quiet: np.ndarray) -> None:
        """The ``quiet_span`` of the next frames, (F, M, L). Few are read."""
        if self.hears(len(quiet)):
            self._quiet.add(quiet[self._unheard() :])

    def _unheard(self) -> int:
        needed = self._quiet.n_kept if self._look_due or self._frame.fft_size is None else 1
        return max(self.room - needed, 0)

    def pass_over(self, count: int) -> None:
        """Ends fewer frames than ``room``, of which nothing was measured."""
        self.room, self.disturbed = self.room - count, False

    def advance(
        self, first: int, count: int, observation: Observation, misfits: list[Finding]
    ) -> list[Finding]:
        """Ends ``count`` frames. ``misfits`` are what their symbols say, if a check is due."""
        self._observations.append(observation)
        self.room -= count
        self.disturbed = False
        if self.room:
            return []
        calm = self._calm_checks >= CALM_CHECKS and self._frame.fft_size is None
        self._interval = min(2 * self._interval, self._longest * (CALM_STRETCH if calm else 1))
        self._calm_checks += 1
        self.n_checks += 1
        was_looking = self._looking is not None
        causes = self._check() if planned_signal(self.plan) else []
        self._observations, self._kept, self.room = [], [], self._interval
        if causes is None:
            return []
        # What an earlier cause does to the symbols needs no warning of its own.
        explained = any(cause.cause != "noise_low" for cause in causes)
        self.causes = causes + ([] if explained else misfits)
        due = self._alarms.update(self.causes, first + count - 1)
        if self._looking is not None and not was_looking:
            due.append(Finding("look_late", frame_index=first + count - 1, n_frames=1))
        if self._alarms.pending:
            self.room = min(self.room, OFDM_INTERVAL)
        return due

    # Checking.

    @ignoring_float_errors
    def _check(self) -> list[Finding] | None:
        """None if the frames give no evidence either way."""
        powers, _, errors = self._collect()
        plan, quiet = self.plan, self._quiet.port_powers() if self._quiet else None
        if len(powers):
            self.level = median(mean(powers, 1)) / (planned_signal(plan) + plan.noise_var)
        elif not len(errors):
            return None
        self._look_if_due(errors, quiet)
        excess = None if self.profile is None else float(median(self.profile))
        self.noise = self._noise_floor(quiet, excess)
        if quiet is not None:
            self.quiet_power = float(mean(quiet)) if self.whitening is None else self.noise
        if not len(powers):
            return self._diagnosed
        level = self._judge_level(powers, quiet, excess)
        if level is not None and level.cause == "no_signal":
            return [level]
        return self._diagnosed + self._judge_ports(len(powers)) + self._judge_noise(level)

    def _collect(self) -> list[np.ndarray]:
        """Updates ``profile``. Returns the ports' powers, signals and errors, each (any, M)."""
        measured = [o for o in self._observations if o.residual is not None]
        parts = [[o.powers for o in self._observations if o.powers is not None], [], []]
        if measured:
            columns = zip(*((*o.residual, o.carriers) for o in measured), strict=True)  # type: ignore[misc]
            excess, variance, error, signal, carriers = map(np.concatenate, columns)
            self.profile = learn_profile(excess, variance, carriers, self._frame.n_carriers)
            parts[1:] = [signal], [error]
        rows = [self._history[0][:0]] * 3
        for index, part in enumerate(parts):
            if part:
                rows[index] = _finite_rows(part[0] if len(part) == 1 else np.concatenate(part))
                joined = np.concatenate([self._history[index], rows[index]])
                self._history[index] = joined[-PORT_HISTORY_FRAMES:]
        return rows

    def _look_if_due(self, errors: np.ndarray, quiet: np.ndarray | None) -> None:
        doubts = [0.0]
        if self.profile is not None:
            doubts.append(mean(self.profile) / DOUBTFUL_EXCESS)
        if len(errors) and self.profile is not None:
            doubts.append(_peak(mean(errors, 0)) / DOUBTFUL_PORT)
        if quiet is not None:
            planned = self.plan.noise_var * min(max(self.level, 1e-20), 1)
            heard = (
                min(_peak(quiet) / DOUBTFUL_PORT, quiet.max() / planned),
                mean(quiet) / planned / DOUBTFUL_EXCESS,
                self._quiet.offset_power() / planned,
            )
            # These stay as they are under the whitening, and must not hide a new fault.
            doubts.append(max(heard) if self.whitening is None else 0)
        doubt = max(doubts)
        if self._looking is not None:
            self._end_look()
        elif doubt <= 1 and self.whitening is None:
            self._diagnosed, self._floor, self._look_due, self._doubt = [], None, False, 1.0
            self._until_look, self._look_interval, self._left_out = 0, 1, {}
        elif self._look_due and (self._kept or self._quiet):
            self._doubt = max(doubt, 1)
            self._looking = self._next_look().start(self.live)
            self._end_look()
        elif doubt > 2 * self._doubt or (doubt > 1 and self._doubt == 1):
            self._hurry()
        else:
            self._until_look -= 1
            self._look_due = self._until_look <= 0 or doubt < self._doubt / 2 > 1

    def _next_look(self) -> Look:
        # A port that is left out is judged by a single frame's estimate, with its error. Until
        # the estimator has recovered from the fault, not even that is conclusive.
        plan, doubt = self.plan, 0.0
        if self.whitening is not None and self._left_out:
            error = (plan.nmse * plan.gains) @ plan.data_powers / planned_signal(plan)
            doubt = -1.0 if self._interval < self._longest else min(1.5 * error, 0.9)
        diagnosis = Diagnosis(plan, self._frame, self._n_antennas, self._bands, self.level)
        return Look(
            diagnosis,
            plan,
            self._quiet.copy(),
            self._kept[:],
            self.profile,
            self._bits,
            self._estimates_of_looks,
            self._left_out,
            doubt,
        )

    def _end_look(self) -> None:
        assert self._looking is not None
        if not self._looking.done():
            return
        diagnosis, self._looking = self._looking.result(), None
        if diagnosis is None:
            return
        self._left_out = diagnosis.left_out
        news = {f[:2] for f in diagnosis.findings} != {f[:2] for f in self._diagnosed}
        self._diagnosed, self._floor = diagnosis.findings, diagnosis.noise
        self._cleaned = diagnosis.excess
        cheap = self.whitening is not None and self._frame.fft_size is None
        rarest = RAREST_FLAT_LOOK if cheap else RAREST_LOOK
        self._look_interval = 1 if news else min(2 * self._look_interval, rarest)
        self._until_look = self._look_interval - 1
        self._look_due = not self._until_look
        if self._cancelling and (self.whitening is None or not diagnosis.served_by(self.whitening)):
            self._adopt(diagnosis.whitening)

    def _adopt(self, whitening: Whitening) -> None:
        if whitening.is_identity and self.whitening is None:
            return
        self.disturbed = self.whitening is None or self._doubt > 4
        self.disturbed |= not np.array_equal(whitening.weights > 0.5, self._sound_ports())
        self.whitening = None if whitening.is_identity else whitening
        if self.disturbed:
            self.profile, self._doubt = None, 1.0
            self._hurry()

    def _sound_ports(self) -> np.ndarray:
        weights = np.ones(self._n_antennas) if self.whitening is None else self.whitening.weights
        return weights > 0.5

    def _noise_floor(self, quiet: np.ndarray | None, excess: float | None) -> float | None:
        heard = None
        if quiet is not None:
            heard = float(median(quiet))
            heard = heard if self._floor is None or not self._diagnosed else min(heard, self._floor)
            if self._quiet.in_band:
                return heard
        if excess is not None and self._diagnosed and self.whitening is None:
            excess = min(excess, self._cleaned or excess)
        shown = None if excess is None else excess * self.plan.noise_var
        return min((value for value in (heard, shown) if value is not None), default=None)

    def _judge_level(
        self, powers: np.ndarray, quiet: np.ndarray | None, excess: float | None
    ) -> Finding | None:
        faulty = [f.port for f in self._diagnosed if f.port is not None]
        power = float(median(mean(np.delete(powers, faulty, axis=1) if faulty else powers, 1)))
        noise = unexplained = min(self.plan.noise_var if self.noise is None else self.noise, power)
        if quiet is not None:
            unexplained = float(mean(np.delete(quiet, faulty) if faulty else quiet))
            noise = unexplained if self._quiet.in_band else noise
        elif power < self.plan.noise_var / 4:  # a detector made for that noise explains nothing
            noise = unexplained = 0.0
        elif excess is not None:
            unexplained = float(np.median(self._history[2][-len(powers) :]))
        if any(f.cause in ("dc", "interference") for f in self._diagnosed):
            return None  # their share of the power is not known well enough
        return judge_level(self.plan, power, noise, unexplained)

    def _judge_ports(self, n_latest: int) -> list[Finding]:
        if self._n_antennas < 2:
            return []
        noise = self.noise or self.plan.noise_var
        silent: dict[int, str] = {}
        for length in (PORT_HISTORY_FRAMES, n_latest):
            powers, signals, errors = (part[-length:] for part in self._history)
            silent |= silent_ports(self.plan, powers, signals, errors, noise)
        faulty = {f.port for f in self._diagnosed}
        return [Finding(cause, port) for port, cause in silent.items() if port not in faulty]

    def _judge_noise(self, level: Finding | None) -> list[Finding]:
        """A noise that is off together with the signal has the same cause."""
        findings = [] if level is None else [level]
        if self.noise is None:
            return findings
        ratio = self.noise / self.plan.noise_var
        scale = 1 if level is None else 10 ** ((level.excess_db or 0) / 10)
        # With nothing else to go by, empty subcarriers may hold just the users' leakage.
        alone = self.profile is None and not self._quiet.in_band
        leaked = alone * EMPTY_CARRIER_LEAKAGE * planned_signal(self.plan)
        if ratio > NOISE_OVER * max(scale, 1) and self.noise > leaked:
            findings.append(Finding("noise_high", excess_db=decibels(ratio)))
        elif self._quiet.in_band and NO_NOISE < ratio < NOISE_UNDER * min(scale, self.level, 1):
            findings.append(Finding("noise_low", excess_db=decibels(ratio)))
        return findings


def _finite_rows(values: np.ndarray) -> np.ndarray:
    if math.isfinite(np.add.reduce(values, None)):
        return values
    return values[np.isfinite(values).all(axis=1)]


def _peak(powers: np.ndarray) -> float:
    usual = median(powers)
    return float(powers.max() / usual) if usual > 0 else 0.0

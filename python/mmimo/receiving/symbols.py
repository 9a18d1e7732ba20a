"""After detection: each user's phase, and the SINR that its symbols show."""

import numpy as np

from mmimo.core import checks
from mmimo.core.kernel import native
from mmimo.frame import FrameFormat
from mmimo.link import decisions
from mmimo.link.constellations import bits_per_symbol
from mmimo.link.pilot_leakage import remove_leakage, straightening
from mmimo.plan import PilotPlan
from mmimo.receiving.findings import Finding, decibels
from mmimo.receiving.statistics import ignoring_float_errors

# A user's data fits poorly if its SINR is 6 dB under what the estimate promised, and so low that
# its constellation is lost: by bits a symbol, 8, 13 and 18 dB. Without a constellation, 8 dB.
# With a shortfall of 10 dB, the limits are 4 dB higher.
SHORTFALL, LARGE_SHORTFALL = 4.0, 10.0
LOST_SINR = {2: 6.3, 4: 20.0, 6: 63.0}
# A frequency offset leaves the phase at the pilots alone. Tracking must not hide what turns it.
MOST_START_PHASE = 0.2
# A user whose symbols are weaker than this has nothing to send.
IDLE_POWER = 0.25


class SymbolStage:
    """Call ``conclude`` at each of the monitor's checks.

    Attributes:
        straightens: whether the caller applies ``straightening`` to the pilots.
    """

    def __init__(self, frame: FrameFormat, constellation: str | None, track_phase: bool) -> None:
        self.bits = None if constellation is None else bits_per_symbol(constellation)
        self.track_phase = checks.flag("track_phase", track_phase)
        self._lost_sinr = LOST_SINR[self.bits or 2]
        self._lead = (frame.n_pilots + 1) / 2
        self.straightens = False
        self.reset()

    def reset(self) -> None:
        self._records: list[tuple[np.ndarray, np.ndarray | None]] = []
        self._slopes: np.ndarray | float = 0.0
        self._straightening: tuple[PilotPlan | None, np.ndarray | None] = None, None

    def straightening(self, plan: PilotPlan) -> np.ndarray | None:
        """Against the users' frequency offsets before the last check; see ``pilot_leakage``."""
        made_for, matrix = self._straightening
        return matrix if made_for is plan else None

    def refine(
        self,
        plan: PilotPlan,
        first: int,
        symbols: np.ndarray,
        promised: np.ndarray,
        sinr: np.ndarray,
    ) -> np.ndarray:
        """Turns ``symbols``, (F, K, T, S), in place, and returns their SINR, (F, K, S).

        ``promised`` is the SINR by the plan and the estimator, and ``sinr`` that by the residual.
        """
        # Only a user that falls short can be lost, unless its phase has turned.
        shortfall, marks = 0 if self.track_phase else SHORTFALL, None
        if self.track_phase or self.bits:
            sinr, marks = self._use_constellation(plan, first, symbols, sinr)
        self._records.append((native.typical_figures(symbols, promised, sinr, shortfall), marks))
        return sinr

    @ignoring_float_errors
    def _use_constellation(
        self, plan: PilotPlan, first: int, symbols: np.ndarray, sinr: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Also returns, as (3, F, K), who was turned, who uses another QAM, and the slopes."""
        turned, other, slopes = marks = np.zeros((3, *sinr.shape[:2]))
        if self.track_phase:
            lines = decisions.track_phase(symbols, sinr, self.bits, self._lead)
            known = 0.0 if self.straightening(plan) is None else self._slopes
            remove_leakage(symbols, sinr, self.bits, lines, plan, first, known)
            slopes[:], turned[:] = lines[..., 1], abs(lines @ [1, -self._lead]) > MOST_START_PHASE
        if self.bits:
            sinr, other[:] = self._measure(first, symbols, sinr, self.bits)
        return sinr, marks

    def _measure(
        self, first: int, symbols: np.ndarray, sinr: np.ndarray, bits: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Also says which users' frames, (F, K), are of another QAM, and keeps their ``sinr``."""
        measured = decisions.measure_sinr(symbols, sinr, bits, first)
        other = np.zeros(sinr.shape[:2], bool)
        short = measured[..., 0] * SHORTFALL < sinr[..., 0]
        if not short.any():
            return measured, other
        _, usual, power = native.typical_figures(symbols, sinr, sinr, 0)
        short &= abs(np.log(power)) < 0.5  # scaled, one QAM is part of another
        for rival in set(decisions.CANDIDATE_BITS) - {bits}:
            # Only at an SINR that symbols which fit no constellation cannot feign.
            if (tried := short & (usual > 2 * LOST_SINR[rival])).any():
                again = decisions.measure_sinr(symbols, sinr, rival * tried[..., None, None], first)
                fits = tried & (again[..., 0] * 2 > sinr[..., 0])
                measured[fits], other = again[fits], other | fits
        return measured, other

    @ignoring_float_errors
    def conclude(self, plan: PilotPlan) -> list[Finding]:
        """What most frames since the last call showed. A fault of most users names none."""
        if not self._records:
            return []
        figures, marks = zip(*self._records, strict=True)
        hoped, sinr, power = np.concatenate(figures, axis=1)
        self.reset()
        if marks[0] is None and not (sinr * SHORTFALL < hoped).any():
            return []
        turned, other, slopes = (
            np.zeros((3, *sinr.shape)) if marks[0] is None else np.concatenate(marks, axis=1)
        )
        floor, shortfall = self._lost_sinr, hoped / sinr
        lost = (sinr * SHORTFALL < hoped) & (sinr < floor)
        lost |= (sinr * LARGE_SHORTFALL < hoped) & (sinr < floor * LARGE_SHORTFALL / SHORTFALL)
        lost |= (turned > 0) & (hoped > 10 * floor)
        lost &= power > IDLE_POWER
        if self.straightens and self.track_phase:
            self._slopes = np.median(slopes, axis=0)
            self._straightening = plan, straightening(plan, self._slopes, np.nan_to_num(sinr).max())
        findings = []
        if (other.mean(axis=0) > 0.5).any():
            findings.append(Finding("wrong_constellation"))
        if len(users := np.flatnonzero(lost.mean(axis=0) > 0.5)):
            gaps = [np.median(shortfall[lost[:, user], user]) for user in users]
            if 2 * len(users) > plan.active.sum():
                return [*findings, Finding("poor_fit", excess_db=decibels(np.median(gaps)))]
            for user, gap in zip(users.tolist(), gaps, strict=True):
                # One user of which little was expected, as on a shared pilot, is no fault.
                if np.median((shortfall * sinr)[lost[:, user], user]) > 4 * self._lost_sinr:
                    findings.append(Finding("poor_fit", user=user, excess_db=decibels(gap)))
        return findings

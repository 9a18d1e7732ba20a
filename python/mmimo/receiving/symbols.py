"""After detection: each user's phase, and the SINR that its symbols show."""

import numpy as np

from mmimo.core import checks
from mmimo.frame import FrameFormat
from mmimo.link import decisions
from mmimo.link.constellations import bits_per_symbol
from mmimo.link.pilot_leakage import remove_leakage, straightening
from mmimo.plan import PilotPlan
from mmimo.receiving.findings import Finding, decibels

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
        self._records: list[np.ndarray] = []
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
        turned = other = np.zeros(sinr.shape[:2], bool)
        slopes = np.zeros(sinr.shape[:2])
        if self.track_phase:
            lines = decisions.track_phase(symbols, sinr, self.bits, self._lead)
            known = 0.0 if self.straightening(plan) is None else self._slopes
            remove_leakage(symbols, sinr, self.bits, lines, plan, first, known)
            slopes = lines[..., 1]
            turned = abs(lines @ [1, -self._lead]) > MOST_START_PHASE
        if self.bits:
            sinr, other = self._measure(first, symbols, sinr, self.bits)
        hoped, got = _typical(promised), _typical(sinr)
        floor = self._lost_sinr
        lost = (got * SHORTFALL < hoped) & (got < floor)
        lost |= (got * LARGE_SHORTFALL < hoped) & (got < floor * LARGE_SHORTFALL / SHORTFALL)
        lost |= turned & (hoped > 10 * floor)
        if lost.any():
            lost &= _power(symbols) > IDLE_POWER
        self._records.append(np.stack([lost, other, hoped / got, got, slopes]))
        return sinr

    def _measure(
        self, first: int, symbols: np.ndarray, sinr: np.ndarray, bits: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Also says which users' frames, (F, K), are of another QAM, and keeps their ``sinr``."""
        measured = decisions.measure_sinr(symbols, sinr, bits, first)
        other = np.zeros(sinr.shape[:2], bool)
        short = measured[..., 0] * SHORTFALL < sinr[..., 0]
        if not short.any():
            return measured, other
        usual = _typical(sinr)
        short &= abs(np.log(_power(symbols))) < 0.5  # scaled, one QAM is part of another
        for rival in set(decisions.CANDIDATE_BITS) - {bits}:
            # Only at an SINR that symbols which fit no constellation cannot feign.
            if (tried := short & (usual > 2 * LOST_SINR[rival])).any():
                again = decisions.measure_sinr(symbols, sinr, rival * tried[..., None, None], first)
                fits = tried & (again[..., 0] * 2 > sinr[..., 0])
                measured[fits], other = again[fits], other | fits
        return measured, other

    def conclude(self, plan: PilotPlan) -> list[Finding]:
        """What most frames since the last call showed. A fault of most users names none."""
        if not self._records:
            return []
        lost, other, shortfall, sinr, slopes = np.concatenate(self._records, axis=1)
        self.reset()
        if self.straightens and self.track_phase:
            self._slopes = np.median(slopes, axis=0)
            self._straightening = plan, straightening(plan, self._slopes, np.nan_to_num(sinr).max())
        findings = []
        if (other.mean(axis=0) > 0.5).any():
            findings.append(Finding("wrong_constellation"))
        if len(users := np.flatnonzero(lost.mean(axis=0) > 0.5)):
            gaps = [np.median(shortfall[lost[:, user] > 0, user]) for user in users]
            if 2 * len(users) > plan.active.sum():
                return [*findings, Finding("poor_fit", excess_db=decibels(np.median(gaps)))]
            for user, gap in zip(users.tolist(), gaps, strict=True):
                # One user of which little was expected, as on a shared pilot, is no fault.
                if np.median((shortfall * sinr)[lost[:, user] > 0, user]) > 4 * self._lost_sinr:
                    findings.append(Finding("poor_fit", user=user, excess_db=decibels(gap)))
        return findings


def _some_carriers(values: np.ndarray) -> np.ndarray:
    return values[..., values.shape[-1] // 32 :: max(values.shape[-1] // 16, 1)]


def _typical(sinr: np.ndarray) -> np.ndarray:
    """(F, K, S) -> (F, K)."""
    some = np.sort(_some_carriers(sinr))
    return some[..., some.shape[-1] // 2]


def _power(symbols: np.ndarray) -> np.ndarray:
    return np.asarray((abs(_some_carriers(symbols)) ** 2).mean(axis=(2, 3)))

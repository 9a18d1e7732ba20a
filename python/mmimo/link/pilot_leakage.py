"""What a frequency offset does within the pilots, and how it is undone.

User k turns by w_k radians a symbol, so its pilot is no longer orthogonal to the others'. The
estimate is then H (I + E), with E = (X^H * (exp(j w t) - 1)) pinv(X^H) and t counted from the
middle of the pilots. Detection gives (I + E)^-1 times the symbols, which E can mend.
"""

import numpy as np
from numpy.typing import ArrayLike

from mmimo.core.kernel import native
from mmimo.link import decisions
from mmimo.plan import PilotPlan

# Leakage under this share of a user's other errors costs under 0.1 dB, and is left.
NEGLIGIBLE = 0.025
# An estimator with memory takes in only a share of each frame, and of its E. These are tried.
SHARES = (0, 1 / 3, 2 / 3, 1)


def straightening(plan: PilotPlan, slopes: np.ndarray, sinr: float) -> np.ndarray | None:
    """C, (N, N), such that Y C is as if the users did not turn by ``slopes``, (K,).

    It keeps the leakage out of an estimator's memory. None if it cannot help, or need not.
    """
    if not _can_mend(plan) or not _leaked(plan, slopes) * sinr > NEGLIGIBLE:
        return None
    change = _change(plan, slopes)
    undone = np.linalg.pinv(plan.pilots.conj().T + change) @ change
    return np.asarray(np.eye(plan.n_pilots) - undone, np.complex64)


def remove_leakage(
    symbols: np.ndarray,
    sinr: np.ndarray,
    bits: ArrayLike | None,
    lines: np.ndarray,
    plan: PilotPlan,
    first_frame: int,
    known: np.ndarray | float = 0.0,
) -> None:
    """Mends ``symbols`` in place, after ``decisions.track_phase`` has returned ``lines``.

    ``known`` is the slopes that a ``straightening`` has taken out of the pilots already.
    It does nothing for a wideband plan, or with fewer pilots than users.
    """
    n_frames, n_users = symbols.shape[:2]
    if not _can_mend(plan):
        return
    slopes = lines[..., 1] - known
    typical = np.nan_to_num(sinr[..., :: max(sinr.shape[2] // 16, 1)].mean(axis=2))
    if not len(frames := np.flatnonzero(_leaked(plan, slopes) * typical.max(axis=1) > NEGLIGIBLE)):
        return
    amplitudes, sent = np.sqrt(plan.data_powers), plan.pilots.conj().T
    leakage = _change(plan, slopes[frames]) @ np.linalg.pinv(sent)
    scales = plan.rotations_from(first_frame, n_frames)[frames] * amplitudes
    leakage *= scales[:, None] / np.where(plan.active, scales, np.inf)[..., None]

    tracked, sinr, turned = symbols[frames], sinr[frames], symbols[frames]
    bits = bits if bits is None else np.broadcast_to(np.asarray(bits), symbols.shape)[frames]
    mending = np.empty_like(tracked)
    native.remove_phases(turned, -lines[frames])
    streams = (part.reshape(len(frames), n_users, -1) for part in (turned, mending))
    native.multiply(leakage.astype(np.complex64), *streams)
    native.remove_phases(mending, lines[frames])

    some = np.s_[..., :: decisions.carrier_step(symbols)]
    given = sinr[some], None if bits is None else bits[some]
    misfits = [decisions.misfit(tracked[some] + s * mending[some], *given) for s in SHARES]
    best = np.log(np.maximum(misfits, 1e-30)).sum(axis=2).argmin(axis=0)
    tracked += np.array(SHARES, np.float32)[best, None, None, None] * mending
    # The leakage has misled the first fit a little.
    decisions.track_phase(tracked, sinr, bits, (plan.n_pilots + 1) / 2)
    symbols[frames] = tracked


def _can_mend(plan: PilotPlan) -> bool:
    return not plan.wideband and 1 < plan.active.sum() <= plan.n_pilots


def _leaked(plan: PilotPlan, slopes: np.ndarray) -> np.ndarray:
    """The mean share of a user's pilot that leaks, for (..., K) ``slopes``."""
    return np.asarray((slopes**2).mean(axis=-1) * (plan.n_pilots**2 - 1) / 12)


def _change(plan: PilotPlan, slopes: np.ndarray) -> np.ndarray:
    """What the turning adds to the pilots as they are sent, (..., K, N)."""
    times = np.arange(plan.n_pilots) - (plan.n_pilots - 1) / 2
    return np.asarray(plan.pilots.conj().T * np.expm1(1j * slopes[..., None] * times))

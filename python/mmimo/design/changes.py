"""Users come and go, while the others keep their pilots."""

import dataclasses

import numpy as np

from mmimo.core import checks
from mmimo.core.kernel import native
from mmimo.design.descent import descend
from mmimo.design.placement import with_user_placed
from mmimo.design.wideband import first_codes
from mmimo.plan import PilotPlan


def update_user(
    plan: PilotPlan, user: int, *, active: bool | None = None, gain: float | None = None
) -> PilotPlan:
    """A plan in which one slot is switched on or off, or has another gain.

    Only that user's pilot changes, by one solution of (16). In a ``constant_modulus`` plan it stays
    flat. In a wideband plan a user that joins goes into the widest gap, and otherwise stays where
    it is. The new plan's ``gap`` says what a whole new design would gain.
    """
    checks.instance("plan", plan, PilotPlan)
    user = checks.integer("user", user, 0, plan.n_users - 1)
    gains, present = plan.gains.copy(), plan.active.copy()
    if gain is not None:
        gains[user] = checks.level("gain", gain)
    if active is not None:
        present[user] = checks.flag("active", active)
    if (gains[user], present[user]) == (plan.gains[user], plan.active[user]):
        return plan
    pilots, band = plan.pilots.copy(), plan.band
    if band is not None:
        band = with_user_placed(plan, user) if present[user] > plan.active[user] else band
        pilots = first_codes(band, plan.n_pilots, plan.powers)
    elif present[user]:
        pilots[:, user] = _best_pilot(plan, gains, present, user)
    return dataclasses.replace(
        plan, pilots=pilots, gains=gains, active=present, history=np.empty(0), band=band
    )


def _best_pilot(plan: PilotPlan, gains: np.ndarray, present: np.ndarray, user: int) -> np.ndarray:
    slot = int(present[:user].sum())
    pilots = np.ascontiguousarray(plan.pilots[:, present])
    pilots[:, slot] = 0  # Q_k is then the sum itself, with nothing to subtract and round
    others = pilots * np.sqrt(gains[present])
    setting = (gains[present], plan.powers[present], plan.noise_var)
    native.update_pilots(pilots, *setting, np.array([slot]))
    if plan.method != "constant_modulus":
        return pilots[:, slot]
    starts = [pilots[:, slot], plan.pilots[:, user]][: 1 + int(plan.active[user])]
    phases = _flat_phases(others, gains[user] * plan.powers[user], plan.noise_var, starts)
    return np.sqrt(plan.powers[user] / plan.n_pilots) * np.exp(1j * phases)


def _flat_phases(
    others: np.ndarray, energy: float, noise_var: float, starts: list[np.ndarray]
) -> np.ndarray:
    """Maximises (15) over the phases alone. ``others`` holds sqrt(g_i) x_i."""
    size = len(others)
    covariance = others @ others.conj().T
    unit = covariance.trace().real / size + noise_var
    inverse = np.linalg.inv(covariance / unit + max(noise_var / unit, 1e-6) * np.eye(size))

    def loss(phases: np.ndarray) -> tuple[float, np.ndarray]:
        x = np.exp(1j * phases) / np.sqrt(size)
        once = inverse @ x
        gained, spread = np.vdot(once, once).real, unit / energy + np.vdot(x, once).real
        slope = (x.conj() * (once / spread - inverse @ once / gained)).imag
        return float(np.log(spread / gained)), 2 * slope

    # A little dither moves a start off a saddle, as when the eigenvector is real or has zeros.
    dither = 0.01 * np.random.default_rng(0).standard_normal(size)
    found = [descend(loss, np.angle(start) + dither, 100) for start in starts]
    return min(found + [np.angle(start) for start in starts], key=lambda phases: loss(phases)[0])

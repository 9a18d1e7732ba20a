"""When new pilots are worth a change, and which."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from mmimo.core.delay_profiles import on_grid
from mmimo.design import design_pilots
from mmimo.estimation.linear import linear_error_var
from mmimo.frame import FrameFormat
from mmimo.learning.fit import GainFit
from mmimo.learning.gains import check_identifiable, identifiable_gains
from mmimo.learning.profiles import on_common_taps, planned_profiles
from mmimo.learning.window import N_PARTS, Measurement, Snapshot
from mmimo.plan import PilotPlan

LEAST_PARTS = 2
# In standard errors: what is taken over from a measurement, and what may cause a change.
BELIEVED, CERTAIN = 2.0, 4.0
# A smaller drift causes a change too, if it costs this share of the error.
TOLERATED_LOSS = 0.005
# The measured noise is a few percent off, and the difference passes for a user of that energy.
NOISE_DOUBT = 0.1
# A change of all gains beyond this is a new receive gain or a wrong guess, and not fading.
COMMON_CHANGE_DB = 3.0
ATTEMPTS = 4


class Review(NamedTuple):
    measurement: Measurement | None
    plan: PilotPlan | None


def review(snapshot: Snapshot, active: np.ndarray, drift_db: float) -> Review:
    """Measures, and designs a new plan if the users are to be ``active`` or if levels drifted."""
    plan = snapshot.plan
    if identifiable_gains(plan) < plan.active.sum():
        return Review(None, identifiable_plan(plan, plan.gains, plan.noise_var, active))
    due = (active != plan.active).any()
    measured = snapshot.measure() if snapshot.parts else None
    gains, noise_var, fit = plan.gains, plan.noise_var, None
    if measured is not None and measured.n_parts >= LEAST_PARTS:
        fit, noise_var = _with_room_for_silent_users(measured, plan), measured.noise_var
        distance = abs(fit.gains - gains) * plan.active
        gains = np.where(distance > BELIEVED * fit.deviation, fit.gains, gains)
        ratios = np.append((gains / plan.gains)[distance > CERTAIN * fit.deviation], 1.0)
        drift = abs(10 * np.log10([*ratios, noise_var / plan.noise_var])).max()
        due |= drift > drift_db
        if plan.wideband:
            due |= _profile_loss_db(plan, fit, noise_var) > drift_db
        elif measured.n_parts == N_PARTS and len(ratios) > 1:
            due |= _loss(plan, gains, noise_var) > TOLERATED_LOSS
    new = identifiable_plan(plan, gains, noise_var, active, fit) if due else None
    return Review(measured, new)


def _with_room_for_silent_users(measured: Measurement, plan: PilotPlan) -> GainFit:
    """The fit, but a user that is not heard keeps its planned gain, relative to the others'.

    It may send again in any frame. Under a plan that took it for nothing it would not be
    estimated, and would jam the others until new pilots had reached them all.
    """
    gains, deviation = measured.fit.gains, measured.fit.deviation
    floor = CERTAIN * deviation + NOISE_DOUBT * measured.noise_var / plan.powers
    heard = plan.active & (gains > floor)
    common = float(np.median((gains / plan.gains)[heard])) if heard.any() else 1.0
    if abs(10 * np.log10(common)) < COMMON_CHANGE_DB:
        common = 1.0
    kept = np.where(plan.active & ~heard, plan.gains * common, gains)
    profiles = measured.fit.profiles
    if profiles is not None:
        profiles = np.where(heard[:, None], profiles, planned_profiles(plan))
    return measured.fit._replace(gains=kept, profiles=profiles)


def _profile_loss_db(plan: PilotPlan, fit: GainFit, noise_var: float) -> float:
    """By how much the plan's profiles raise the error over the measured ones, tap by tap.

    A tap of power b, filtered as if it had power a, in noise n, keeps (n^2 b + a^2 n) / (a + n)^2.
    """
    band = plan.band
    assert band is not None and fit.profiles is not None and fit.delays is not None
    if not plan.active.any():
        return 0.0
    measured = on_grid(fit.profiles, fit.delays, band.fft_size, band.grid, band.n_subcarriers)
    _, both = on_common_taps((band.first_tap, band.profiles), measured)
    assumed, true = (profiles[plan.active] for profiles in both)
    noise = noise_var / (band.n_subcarriers * (fit.gains * plan.powers)[plan.active, None])
    error, least = (
        ((noise * true + a**2) * noise / (a + noise) ** 2).sum() for a in (assumed, true)
    )
    return float(10 * np.log10(error / least))


def _loss(plan: PilotPlan, gains: np.ndarray, noise_var: float) -> float:
    """By what share ``plan`` is further above the bound at these levels than at its own."""
    true = dataclasses.replace(plan, gains=gains, noise_var=noise_var)
    error = (linear_error_var(true, plan.combiners) / gains)[plan.active].mean()
    return float(error / true.bound - plan.wsmse / plan.bound)


def identifiable_plan(
    like: PilotPlan,
    gains: np.ndarray,
    noise_var: float,
    active: np.ndarray,
    fit: GainFit | None = None,
) -> PilotPlan:
    """Constant-modulus pilots with the powers, names and hopping of ``like``.

    A wideband plan takes the delay profiles of ``fit``, or else keeps its own.
    """
    wideband: dict[str, Any] = {}
    if (band := like.band) is not None:
        ofdm = band.fft_size, band.cp_len, band.n_subcarriers
        wideband = {
            "frame": FrameFormat(like.n_pilots, 0, 0, 0, False, *ofdm),
            "profiles": band.profiles if fit is None else fit.profiles,
            "delays": np.clip(band.delays, -ofdm[0], ofdm[0]) if fit is None else fit.delays,
        }
    for seed in range(ATTEMPTS):
        plan = design_pilots(
            gains,
            like.n_pilots,
            noise_var,
            like.powers if like.power_limits is None else like.power_limits,
            "constant_modulus",
            like.hopping,
            seed,
            active=active,
            names=like.names,
            power_control=like.power_limits is not None,
            **wideband,
        )
        if identifiable_gains(plan) == active.sum():
            return plan
    check_identifiable(plan)
    return plan

"""Gains from received pilots: the rows of Y have covariance sum_k g_k x_k x_k^H + noise_var I."""

from typing import Any

import numpy as np
import scipy.optimize
from numpy.typing import ArrayLike

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_FRAME_INDEX, MIN_LEVEL
from mmimo.learning.fit import GainFit, finite_batches
from mmimo.learning.profiles import delay_spectra, distinct_places, fit_profiles
from mmimo.plan import PilotPlan

# The least eigenvalue of |X^H X|^2, for unit pilots, that counts as independence.
LEAST_INDEPENDENCE = 1e-7
SCORING_STEPS = 30


def estimate_gains(
    Y: ArrayLike, plan: PilotPlan, first_frame: int = 0, *, noise_var: float | None = None
) -> np.ndarray:
    """The maximum-likelihood gains, (K,), linear. The plan's own gains are not used.

    Idle users get 0. A user too weak to be seen gets half the standard error of its estimate.
    Frames that hold a NaN are left out.

    Args:
        Y: received pilots, (F, M, N) or (F, S, M, N).
        first_frame: the index of ``Y[0]``. It matters only for a wideband plan with hopping.
        noise_var: if not the plan's. The pilots cannot tell noise from gains.

    Raises:
        ValueError: if these pilots cannot tell the users' gains apart.
    """
    return _fit(Y, plan, first_frame, noise_var).gains


def estimate_profiles(
    Y: ArrayLike, plan: PilotPlan, first_frame: int = 0, *, noise_var: float | None = None
) -> GainFit:
    """As ``estimate_gains``, for a wideband plan, with each user's delay profile.

    The result's ``gains``, ``profiles`` and ``delays`` are arguments of ``design_pilots``.
    """
    checks.instance("plan", plan, PilotPlan)
    if not plan.wideband:
        raise InputError("the plan is not wideband; design it with a frame, or use estimate_gains")
    return _fit(Y, plan, first_frame, noise_var)


def _fit(Y: ArrayLike, plan: PilotPlan, first_frame: int, noise_var: float | None) -> GainFit:
    checks.instance("plan", plan, PilotPlan)
    first_frame = checks.integer("first_frame", first_frame, 0, MAX_FRAME_INDEX)
    noise_var = plan.noise_var if noise_var is None else checks.level("noise_var", noise_var)
    array = checks.numeric_array("Y", Y)
    if array.ndim not in (3, 4) or array.shape[-1] != plan.n_pilots or not array.size:
        raise InputError(
            f"Y has shape {array.shape}; it must be (frames, antennas, {plan.n_pilots}), "
            "with subcarriers after the frames for OFDM, and not empty"
        )
    if plan.band is not None and array.shape[1:-2] != (plan.band.n_subcarriers,):
        raise InputError(
            f"Y has shape {array.shape}; for this wideband plan it must be "
            f"(frames, {plan.band.n_subcarriers}, antennas, {plan.n_pilots})"
        )
    check_identifiable(plan)
    sums, n_rows = statistics_of(array, plan, first_frame)
    if not np.any(n_rows):
        raise InputError("every frame of Y holds a NaN or an infinity")
    return fit_statistics(sums, n_rows, plan, noise_var)


def statistics_of(Y: np.ndarray, plan: PilotPlan, first: int) -> tuple[np.ndarray, Any]:
    """All that a fit needs of these frames: sums, and their rows. Both add up over frames."""
    return delay_spectra(Y, plan, first) if plan.wideband else scatter_of(Y)


def fit_statistics(sums: np.ndarray, n_rows: Any, plan: PilotPlan, noise_var: float) -> GainFit:
    return (fit_profiles if plan.wideband else fit_gains)(sums, n_rows, plan, noise_var)


def scatter_of(Y: np.ndarray) -> tuple[np.ndarray, int]:
    """The sum of y^H y over the rows of the finite frames, (N, N), and the number of those rows."""
    n_pilots = Y.shape[-1]
    scatter, n_rows = np.zeros((n_pilots, n_pilots), complex), 0
    for frames, _ in finite_batches(Y):
        rows = frames.reshape(-1, n_pilots).astype(complex)
        scatter += rows.conj().T @ rows
        n_rows += len(rows)
    return scatter, n_rows


def _unit_pilots(plan: PilotPlan) -> np.ndarray:
    return plan.pilots[:, plan.active] / np.sqrt(plan.powers[plan.active])


def identifiable_gains(plan: PilotPlan) -> int:
    """The rank of the matrices x_k x_k^H. All gains can be learned if it is the number of users."""
    if plan.wideband:
        return distinct_places(plan)
    unit = _unit_pilots(plan)
    return int((np.linalg.eigvalsh(abs(unit.conj().T @ unit) ** 2) > LEAST_INDEPENDENCE).sum())


def most_identifiable(n_pilots: int) -> int:
    """With constant-modulus pilots."""
    return n_pilots**2 - n_pilots + 1


def check_identifiable(plan: PilotPlan) -> None:
    n_users = int(plan.active.sum())
    if (rank := identifiable_gains(plan)) < n_users:
        remedy = "design them with method 'constant_modulus'"
        if plan.wideband:
            remedy = "design them with hopping, or with more pilot symbols"
        elif n_users > most_identifiable(plan.n_pilots):
            needed = int(np.ceil(0.5 + np.sqrt(n_users - 0.75)))
            remedy += f" and at least {needed} pilot symbols"
        raise InputError(
            f"these pilots cannot identify the gains: they show only {rank} combinations of the "
            f"{n_users} users' gains; {remedy}"
        )


def fit_gains(scatter: np.ndarray, n_rows: int, plan: PilotPlan, noise_var: float) -> GainFit:
    """Fisher scoring, in which each step is a weighted non-negative least-squares fit."""
    result = GainFit(np.zeros(plan.n_users), np.zeros(plan.n_users))
    if not plan.active.any():
        return result
    unit, identity = _unit_pilots(plan), np.eye(plan.n_pilots)
    scale = scatter.trace().real / n_rows + noise_var
    sample, noise = scatter / (n_rows * scale), max(noise_var / scale, 1e-12)
    energies, inverse = np.zeros(unit.shape[1]), identity
    for step in range(SCORING_STEPS):
        filtered = inverse @ unit
        information = abs(unit.conj().T @ filtered) ** 2
        seen = (filtered.conj() * ((sample - noise * identity) @ filtered)).sum(axis=0).real
        norms = np.sqrt(information.diagonal())
        values, vectors = np.linalg.eigh(information / np.outer(norms, norms))
        roots = np.sqrt(np.maximum(values, 1e-14))[:, None]
        target = (vectors.T / roots) @ (seen / norms)
        fitted = scipy.optimize.nnls(vectors.T * roots, target, maxiter=30 * len(seen))[0] / norms
        spread = np.linalg.norm(vectors.T / roots, axis=0) / (norms * np.sqrt(n_rows))
        settled = (abs(fitted - energies) < 0.01 * spread).all()
        energies = fitted
        inverse = np.linalg.inv((unit * energies) @ unit.conj().T + noise * identity)
        if settled and step > 0:
            break
    # Frames that are alike count as fewer. What the gains cannot explain shows by how much.
    misfit = inverse @ sample - identity
    spare = plan.n_pilots**2 - len(energies)
    inflation = max(n_rows * (misfit * misfit.T).sum().real / spare, 1.0) if spare > 0 else 1.0
    factors = scale / plan.powers[plan.active]
    result.gains[plan.active] = np.maximum(np.maximum(energies, spread / 2) * factors, MIN_LEVEL)
    result.deviation[plan.active] = spread * np.sqrt(inflation) * factors
    return result

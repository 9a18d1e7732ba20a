"""From the error variance that an estimator expects to the one that the samples show.

``noise`` is v = noise_var + sum_k p_k error_var_k, (F, S), and ``excess`` the measured v over it.
"""

import numpy as np

from mmimo.plan import PilotPlan
from mmimo.receiving.levels import planned_signal
from mmimo.receiving.monitor import Monitor
from mmimo.receiving.statistics import ignoring_float_errors

# The quiet samples' power counts once it is 1.8 dB from the plan's noise.
QUIET_DEAD_BAND = 1.5
TOLERANCE = 2.0


def noise_gains(plan: PilotPlan, error_var: np.ndarray) -> np.ndarray:
    """n_k: the share of the noise that gets into the estimate, shaped as ``error_var``.

    It is |u_k|^2 = (1 - nmse_k)^2 / P_k for one frame of good pilots. An estimator that averages
    lets less through, and at most what its whole error amounts to.
    """
    captured = np.maximum(1 - error_var / plan.gains, 0.1)
    return np.asarray(np.minimum(error_var / plan.noise_var, captured**2 / plan.powers))


def excess_from_noise(
    plan: PilotPlan, error_var: np.ndarray, noise: np.ndarray, quiet_power: float | None
) -> np.ndarray:
    """For want of a residual: without data, or with no more antennas than users."""
    if quiet_power is None or 1 / QUIET_DEAD_BAND < quiet_power / plan.noise_var < QUIET_DEAD_BAND:
        return np.ones(())
    with np.errstate(all="ignore"):
        passed = 1 + noise_gains(plan, error_var) @ plan.data_powers
        change = passed * (quiet_power - plan.noise_var) / noise
    # What a filter made for more noise lets through of other users does not go with the noise.
    return np.asarray(np.maximum(1 + change, 0.25))


def with_whitening(monitor: Monitor, error_var: np.ndarray) -> np.ndarray:
    """Adds what the whitening takes out of the channel."""
    if monitor.whitening is None:
        return error_var
    lost = monitor.whitening.lost_share[:, None] * (monitor.plan.gains * monitor.plan.active)
    return np.asarray(error_var + lost, np.float32)


def measured_error_var(
    monitor: Monitor,
    error_var: np.ndarray,
    noise: np.ndarray,
    excess: np.ndarray,
    powers: np.ndarray | None,
) -> np.ndarray:
    """``powers`` is each port's in the pilots, (F, M).

    Detectors and precoders go by the result, so it stays the estimator's own within 3 dB, and is
    lowered only with a cause that is named.
    """
    if not monitor.causes and monitor.whitening is None and excess.max() <= TOLERANCE:
        return error_var
    return _corrected(monitor, error_var, noise, np.broadcast_to(excess, noise.shape), powers)


@ignoring_float_errors
def _corrected(
    monitor: Monitor,
    error_var: np.ndarray,
    noise: np.ndarray,
    excess: np.ndarray,
    powers: np.ndarray | None,
) -> np.ndarray:
    """As far as the signal has grown too, the whole error grows. The rest is more noise."""
    plan, whitening, result = monitor.plan, monitor.whitening, error_var
    causes = {finding.cause for finding in monitor.causes}
    quieter = bool({"noise_low", "level_low"} & causes)
    excess = np.where((excess > TOLERANCE) | (quieter & (excess * TOLERANCE < 1)), excess, 1)
    if not (excess == 1).all():
        scale = np.minimum(excess, 1)
        if powers is not None:
            explained = powers.mean(axis=1)[:, None] - excess * noise
            grown = explained / np.maximum(planned_signal(plan) + plan.noise_var - noise, 1e-30)
            scale = np.minimum(excess, np.fmax(grown, 1))
        gains = noise_gains(plan, error_var)
        more_noise = (excess - scale) * noise / (1 + gains @ plan.data_powers)
        result = scale[..., None] * error_var + more_noise[..., None] * gains
    if whitening is not None:
        result = with_whitening(monitor, result)
    elif monitor.quiet_power and {"dc", "interference", "noisy_port"} & causes:
        # A strong interferer draws the estimate its way, and so escapes the residual.
        heard = np.full(noise.shape[1], monitor.quiet_power - plan.noise_var)
        if len(heard) > 1:  # it lies where the residual is raised
            raised = np.maximum((1 if monitor.profile is None else monitor.profile) - 1, 0)
            heard *= raised / max(np.mean(raised), 1)
        result = np.maximum(result, error_var + heard[:, None] * noise_gains(plan, error_var))
    return result if result is error_var else np.where(plan.active, result, error_var).astype("f4")

"""Downlink precoding from the uplink's channel estimate."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.kernel import native
from mmimo.link.calibration import Calibration
from mmimo.link.detection import as_batch, checked_channel, error_sum, matched_filter, rank_error
from mmimo.plan import PilotPlan

PRECODERS = ("rzf", "zf", "mrt")
_DUAL_DETECTORS = {"rzf": "mmse", "zf": "zf", "mrt": "mrc"}


def precoding_weights(
    h: ArrayLike,
    plan: PilotPlan,
    method: str = "rzf",
    *,
    total_power: float = 1.0,
    antenna_power: float | None = None,
    error_var: ArrayLike | None = None,
    noise_var: float | None = None,
    calibration: Calibration | None = None,
) -> np.ndarray:
    """W, shaped as ``h``. The station sends W s, and user k receives h_k^T W s.

    The directions are conj(H) for "mrt", conj(H) (H^T conj(H))^-1 for "zf", and
    conj(H) (H^T conj(H) + a I)^-1 for "rzf", with a = K noise_var / total_power + sum(error_var)
    over the K active users. They share ``total_power`` equally. Then the whole of W is scaled down
    if an antenna would exceed ``antenna_power``. Both are mean powers, for unit-power symbols.

    Args:
        h: the uplink estimate, (F, M, K) or (F, S, M, K).
        error_var: the estimator's, (F, K), (F, S, K) or (K,).
        noise_var: at the users; by default the plan's.
        calibration: turns the uplink channel into the downlink's.
    """
    checks.instance("plan", plan, PilotPlan)
    detector = _DUAL_DETECTORS[checks.choice("method", method, PRECODERS)]
    total_power = checks.level("total_power", total_power)
    channel = checked_channel(h, plan)
    if calibration is not None:
        checks.instance("calibration", calibration, Calibration)
        channel = calibration.apply(channel)
    n_active = max(int(plan.active.sum()), 1)
    noise_var = plan.noise_var if noise_var is None else checks.level("noise_var", noise_var)
    loading = n_active * noise_var / total_power + error_sum(error_var, plan.active, channel)

    # A precoder's directions are the filters of the detector that is its dual.
    batch = as_batch(channel)
    gram, _ = matched_filter(batch, batch[..., :0])
    adjoint = batch.conj().transpose(0, 2, 1)
    filters, sinr = np.empty(adjoint.shape, np.complex64), np.empty(gram.shape[:2], np.float32)
    if not native.equalize(
        gram, adjoint, 1.0 * plan.active, loading.ravel(), detector, filters, sinr
    ):
        raise rank_error(plan, "rzf")

    power = abs(filters).astype(float) ** 2
    norms = power.sum(axis=2, keepdims=True)
    shares = np.divide(total_power / n_active, norms, out=np.zeros_like(norms), where=norms != 0)
    if antenna_power is not None:
        # An antenna's power is its mean over the subcarriers.
        loads = (power * shares).sum(axis=1).reshape(len(channel), -1, batch.shape[1]).mean(axis=1)
        excess = np.maximum(loads.max(axis=1) / checks.level("antenna_power", antenna_power), 1)
        shares /= np.repeat(excess, len(batch) // max(len(channel), 1))[:, None, None]
    filters *= np.sqrt(shares).astype(np.float32)
    return np.ascontiguousarray(filters.transpose(0, 2, 1)).reshape(channel.shape)


def precode(
    h: ArrayLike, symbols: ArrayLike, plan: PilotPlan, method: str = "rzf", **options: Any
) -> np.ndarray:
    """What the antennas send, (F, M, T), for unit-power ``symbols``, (F, K, T).

    With OFDM both have a subcarrier axis behind the frame axis. ``method`` and ``options`` are
    those of ``precoding_weights``.
    """
    weights = precoding_weights(h, plan, method, **options)
    data = checks.numeric_array("symbols", symbols)
    wanted = (*weights.shape[:-2], plan.n_users)
    if data.shape[:-1] != wanted:
        raise InputError(
            f"symbols has shape {data.shape}; it must be ({', '.join(map(str, wanted))}, symbols)"
        )
    sent = np.empty((*weights.shape[:-1], data.shape[-1]), np.complex64)
    native.multiply(as_batch(weights), as_batch(data), as_batch(sent))
    return sent

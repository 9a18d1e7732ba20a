"""Downlink precoding from the uplink's channel estimate."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.kernel import native
from mmimo.link.calibration import Calibration
from mmimo.link.carrier_detection import kernel_channel
from mmimo.link.detection import as_batch, checked_channel, error_sum, matched_filter, rank_error
from mmimo.plan import PilotPlan
from mmimo.waveform.ofdm import as_carrier_array, carriers_last

PRECODERS = ("rzf", "zf", "mrt")
_DUAL_DETECTORS = {"rzf": "mmse", "zf": "zf", "mrt": "mrc"}


class Precoded(NamedTuple):
    """What the antennas send is ``sent``, (F, S, M, T), times each frame's gain in ``gains``.

    ``deficient``, (F,), marks the frames in which zero forcing gave way to "rzf" for want of rank.
    """

    sent: np.ndarray
    gains: np.ndarray
    deficient: np.ndarray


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
    identity = np.eye(plan.n_users, dtype=np.complex64)
    return precode(
        h,
        np.broadcast_to(identity, (*checked_channel(h, plan).shape[:-2], *identity.shape)),
        plan,
        method,
        total_power=total_power,
        antenna_power=antenna_power,
        error_var=error_var,
        noise_var=noise_var,
        calibration=calibration,
    )


def precode(
    h: ArrayLike, symbols: ArrayLike, plan: PilotPlan, method: str = "rzf", **options: Any
) -> np.ndarray:
    """What the antennas send, (F, M, T), for unit-power ``symbols``, (F, K, T).

    With OFDM both have a subcarrier axis behind the frame axis. ``method`` and ``options`` are
    those of ``precoding_weights``.
    """
    checks.instance("plan", plan, PilotPlan)
    channel, data = checked_channel(h, plan), checks.numeric_array("symbols", symbols)
    wanted = (*channel.shape[:-2], plan.n_users)
    if data.shape[:-1] != wanted:
        raise InputError(
            f"symbols has shape {data.shape}; it must be ({', '.join(map(str, wanted))}, symbols)"
        )
    sent, gains, deficient = precode_frames(channel, data, plan, method, **options)
    if deficient.any():
        raise rank_error(plan, "rzf")
    scaled = np.multiply(sent, gains[:, None, None, None], order="C")
    return scaled.reshape(*channel.shape[:-1], data.shape[-1])


def precode_frames(
    h: np.ndarray,
    symbols: np.ndarray,
    plan: PilotPlan,
    method: str = "rzf",
    *,
    total_power: float = 1.0,
    antenna_power: float | None = None,
    error_var: ArrayLike | None = None,
    noise_var: float | None = None,
    calibration: Calibration | None = None,
) -> Precoded:
    """``precode`` for a running station, which no frame may end. The result suits ``modulate``."""
    detector = _DUAL_DETECTORS[checks.choice("method", method, PRECODERS)]
    total_power = checks.level("total_power", total_power)
    if calibration is not None:
        checks.instance("calibration", calibration, Calibration)
        calibration.check_fits(h.shape[1:-1])
    user_power = total_power / max(int(plan.active.sum()), 1)
    noise_var = plan.noise_var if noise_var is None else checks.level("noise_var", noise_var)
    loading = noise_var / user_power + error_sum(error_var, plan.active, h)
    if h.ndim == 3:
        h, symbols, loading = h[:, None], symbols[:, None], loading[:, None]
    dual = _Dual(detector, 1.0 * plan.active, loading, user_power)
    send = _send_flat if h.shape[1] == 1 else _send_carriers
    sent, loads, deficient = send(h, symbols, dual, calibration)
    gains = np.ones(len(h), np.float32)
    if antenna_power is not None:
        excess = loads.max(axis=1) / checks.level("antenna_power", antenna_power)
        gains /= np.sqrt(np.maximum(excess, 1))
    return Precoded(sent, gains, deficient)


class _Dual(NamedTuple):
    """A precoder's directions are the filters of this detector. ``loading`` is (F, S)."""

    detector: str
    active: np.ndarray
    loading: np.ndarray
    user_power: float


def _send_carriers(
    h: np.ndarray, symbols: np.ndarray, dual: _Dual, calibration: Calibration | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What is sent; each antenna's mean power, (F, M); and the deficient frames."""
    n_frames, n_carriers, n_antennas, _ = h.shape
    coefficients = None
    if calibration is not None:
        coefficients = carriers_last(1, n_carriers, n_antennas, 1)
        coefficients[0, ..., 0] = calibration.coefficients
    sent = carriers_last(n_frames, n_carriers, n_antennas, symbols.shape[-1])
    loads, deficient = native.precode_carriers(
        kernel_channel(h),
        as_carrier_array(symbols),
        dual.active,
        dual.loading,
        dual.detector,
        dual.user_power,
        coefficients,
        sent,
    )
    return sent, loads.sum(axis=1, dtype=float) / n_carriers, deficient.any(axis=1)


def _send_flat(
    h: np.ndarray, symbols: np.ndarray, dual: _Dual, calibration: Calibration | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As ``_send_carriers``, for a single one."""
    channel = as_batch(h if calibration is None else calibration.apply(h))
    gram, _ = matched_filter(channel, channel[..., :0])
    adjoint = channel.conj().transpose(0, 2, 1)
    filters, sinr = np.empty(adjoint.shape, np.complex64), np.empty(gram.shape[:2], np.float32)

    def solve(frames: slice, detector: str) -> bool:
        inputs = gram[frames], adjoint[frames], dual.active, dual.loading[frames, 0]
        return native.equalize(*inputs, detector, filters[frames], sinr[frames])

    deficient = np.zeros(len(h), bool)
    if not solve(slice(None), dual.detector):
        for f in range(len(h)):
            if not solve(slice(f, f + 1), dual.detector):
                deficient[f] = True
                solve(slice(f, f + 1), "mmse")

    power = abs(filters).astype(float) ** 2
    norms = power.sum(axis=2, keepdims=True)
    shares = np.divide(dual.user_power, norms, out=np.zeros_like(norms), where=norms != 0)
    filters *= np.sqrt(shares).astype(np.float32)
    sent = np.empty((*h.shape[:-1], symbols.shape[-1]), np.complex64)
    native.multiply(as_batch(filters.transpose(0, 2, 1)), as_batch(symbols), as_batch(sent))
    return sent, (power * shares).sum(axis=1), deficient

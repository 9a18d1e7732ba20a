"""Uplink detection: maximum-ratio combining, zero forcing and MMSE."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.kernel import native
from mmimo.link.carrier_detection import StreamDetection, detect_carriers, detection_arguments
from mmimo.plan import PilotPlan
from mmimo.waveform.delay_taps import Channel, DelayTaps

DETECTORS = ("mmse", "zf", "mrc")


class RankError(InputError):
    """Zero forcing has met a channel estimate without full rank."""


class Detection(NamedTuple):
    """``symbols`` is (F, K, T), unbiased and at unit power. ``sinr`` is (F, K), linear.

    With OFDM both have a subcarrier axis behind the frame axis.
    """

    symbols: np.ndarray
    sinr: np.ndarray


def detect(
    h: ArrayLike,
    data: ArrayLike,
    plan: PilotPlan,
    error_var: ArrayLike | None = None,
    method: str = "mmse",
) -> Detection:
    """Separates the users in ``data`` = H diag(sqrt(p)) s + noise, where p_k = P_k / N.

    With B = h diag(sqrt(p)) and v = noise_var + sum_k p_k error_var_k, the filter V is
    (B^H B + v I)^-1 B^H for "mmse", (B^H B)^-1 B^H for "zf" and B^H for "mrc". Row k is divided
    by (V B)_kk. Idle users get zeros.

    Args:
        h: the channel estimate, (F, M, K) or (F, S, M, K).
        data: the received uplink data, (F, M, T) or (F, S, M, T).
        error_var: the estimator's, (F, K), (F, S, K) or (K,). None takes ``h`` as exact.
    """
    checks.instance("plan", plan, PilotPlan)
    checks.choice("method", method, DETECTORS)
    channel, received = checked_channel(h, plan), checks.numeric_array("data", data)
    if received.shape[:-1] != channel.shape[:-1]:
        wanted = ", ".join(map(str, channel.shape[:-1]))
        raise InputError(f"data has shape {received.shape}; it must be ({wanted}, symbols)")
    noise = plan.noise_var + error_sum(error_var, plan.data_powers, channel)
    if channel.ndim == 3 or channel.shape[1] == 1:
        return _solve(_detect_full_rank, channel, received, plan, noise, method)
    found = detect_carriers(channel, received, plan, noise, method)
    if found.deficient.any():
        raise rank_error(plan, "mmse")
    return Detection(*(np.ascontiguousarray(np.moveaxis(part, -1, 1)) for part in found[:2]))


def detect_streams(
    h: Channel,
    data: np.ndarray,
    plan: PilotPlan,
    noise: np.ndarray,
    method: str,
    out: np.ndarray | None = None,
) -> StreamDetection:
    """``detect`` for a running receiver, which no frame may end. ``noise`` is v, (F, S).

    The symbols are written to ``out``, if that is given.
    """
    if not is_flat(h):
        return detect_carriers(h, data, plan, noise, method, out)
    symbols, sinr, arguments = detection_arguments(h, data, plan, noise, method, out)
    return StreamDetection(symbols, sinr, native.detect(*arguments))


def is_flat(h: Channel) -> bool:
    """Whether a channel of (F, S, M, K) has one subcarrier only."""
    return not isinstance(h, DelayTaps) and h.shape[1] == 1


def checked_channel(h: ArrayLike, plan: PilotPlan) -> np.ndarray:
    channel = checks.numeric_array("h", h)
    if channel.ndim not in (3, 4) or channel.shape[-1] != plan.n_users or 0 in channel.shape[1:]:
        raise InputError(
            f"h has shape {channel.shape}; it must be (frames, antennas, {plan.n_users}), "
            "with subcarriers after the frames for OFDM"
        )
    return channel


def error_sum(error_var: ArrayLike | None, weights: np.ndarray, h: np.ndarray) -> np.ndarray:
    """sum_k weights_k error_var_k for each frame and subcarrier of ``h``."""
    batch = h.shape[:-2]
    if error_var is None:
        return np.zeros(batch)
    errors = checks.numeric_array("error_var", error_var, "iuf")
    if errors.shape not in (weights.shape, (*batch, weights.size)) or (errors < 0).any():
        raise InputError(
            f"error_var has shape {errors.shape}; it must be {(*batch, weights.size)} "
            "variances, none negative"
        )
    return np.broadcast_to(errors @ weights.astype(float), batch)


def rank_error(plan: PilotPlan, remedy: str) -> RankError:
    return RankError(
        f"zero forcing needs a channel estimate of rank {plan.active.sum()}, one for each active "
        f"user, and this one has less: the rank is at most the number of antennas, and from one "
        f"frame at most its {plan.n_pilots} pilots. Use {remedy}, as many pilots as users, or "
        "hopping pilots with the tracking or auto estimator"
    )


def check_rank(plan: PilotPlan, highest_rank: int, remedy: str) -> None:
    """For zero forcing, before any frame has come."""
    if plan.active.sum() > highest_rank:
        raise rank_error(plan, remedy)


def matched_filter(h: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """h^H h, (..., K, K), and h^H data, (..., K, T). Parts of an array add up in both."""
    n_users = h.shape[-1]
    gram = np.empty((*h.shape[:-2], n_users, n_users), np.complex64)
    matched = np.empty((*h.shape[:-2], n_users, data.shape[-1]), np.complex64)
    native.match(*map(as_batch, (h, data, gram, matched)))
    return gram, matched


def detect_matched(
    gram: np.ndarray, matched: np.ndarray, plan: PilotPlan, noise: np.ndarray, method: str
) -> Detection:
    """``detect``, from the results of ``matched_filter``. ``noise`` is v."""
    return _solve(native.equalize, gram, matched, plan, noise, method)


def as_batch(matrices: np.ndarray) -> np.ndarray:
    """(..., R, C) as C-ordered complex64 (any, R, C); a view if it can be."""
    count = int(np.prod(matrices.shape[:-2]))
    return np.ascontiguousarray(matrices, np.complex64).reshape(count, *matrices.shape[-2:])


def _detect_full_rank(*arguments: Any) -> bool:
    return not native.detect(*arguments).any()


def _solve(
    kernel: Callable[..., bool],
    channel: np.ndarray,
    received: np.ndarray,
    plan: PilotPlan,
    noise: np.ndarray,
    method: str,
) -> Detection:
    shape = (*channel.shape[:-2], plan.n_users)
    symbols = np.empty((*shape, received.shape[-1]), np.complex64)
    sinr = np.empty(shape, np.float32)
    inputs = as_batch(channel), as_batch(received), plan.data_powers, noise.ravel()
    if not kernel(*inputs, method, as_batch(symbols), sinr.reshape(-1, plan.n_users)):
        raise rank_error(plan, "mmse")
    return Detection(symbols, sinr)

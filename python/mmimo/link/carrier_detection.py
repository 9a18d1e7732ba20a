"""Detection with OFDM: a detector of its own on every subcarrier, 16 subcarriers at a time."""

from typing import Any, NamedTuple

import numpy as np

from mmimo.core.kernel import native
from mmimo.plan import PilotPlan
from mmimo.waveform.delay_taps import Channel, CoarseSpectra, DelayTaps
from mmimo.waveform.ofdm import as_carrier_array


class StreamDetection(NamedTuple):
    """``symbols`` is (F, K, T, S), so that each user's are in the order sent. ``sinr`` is
    (F, K, S). ``deficient``, (F,), marks frames in which zero forcing met a channel without full
    rank, and gave those subcarriers MMSE.
    """

    symbols: np.ndarray
    sinr: np.ndarray
    deficient: np.ndarray


def kernel_channel(h: Channel) -> np.ndarray | CoarseSpectra:
    return h.coarse if isinstance(h, DelayTaps) else as_carrier_array(h)


def detect_carriers(
    h: Channel,
    data: np.ndarray,
    plan: PilotPlan,
    noise: np.ndarray,
    method: str,
    out: np.ndarray | None = None,
) -> StreamDetection:
    """The filters of ``detect``, for ``h`` (F, S, M, K), ``data`` (F, S, M, T) and v as ``noise``
    (F, S). Data from ``carriers_last`` is read fastest. ``out`` is to hold the symbols.
    """
    symbols, sinr, arguments = detection_arguments(h, data, plan, noise, method, out)
    return StreamDetection(symbols, sinr, native.detect_carriers(*arguments))


def detection_arguments(
    h: Channel,
    data: np.ndarray,
    plan: PilotPlan,
    noise: np.ndarray,
    method: str,
    out: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray, tuple[Any, ...]]:
    """Room for the symbols and the SINR, and the arguments of the kernel that fills them."""
    n_frames, n_carriers, _, n_symbols = data.shape
    n_users = len(powers := plan.data_powers)
    if out is None:
        out = np.empty((n_frames, n_users, n_symbols, n_carriers), np.complex64)
    sinr = np.empty((n_frames, n_users, n_carriers), np.float32)
    inputs = kernel_channel(h), as_carrier_array(data), powers, noise, method
    return out, sinr, (*inputs, out.transpose(0, 3, 1, 2), sinr)

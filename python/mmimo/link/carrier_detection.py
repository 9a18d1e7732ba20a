"""Detection with OFDM: a detector of its own on every subcarrier, 16 subcarriers at a time."""

from typing import NamedTuple

import numpy as np

from mmimo.core.kernel import native
from mmimo.plan import PilotPlan
from mmimo.waveform.delay_taps import Channel, CoarseSpectra, DelayTaps
from mmimo.waveform.ofdm import as_carrier_array


class Interference(NamedTuple):
    """Noise of covariance v diag(1 / scales^2) + U U^H, in each of B bands of subcarriers.

    Attributes:
        bands: (S,), each subcarrier's band.
        scales: (F, B, M), an amplitude for each antenna. 0 leaves it out.
        directions: U, (F, B, M, r). Each column costs as much as one more user.
    """

    bands: np.ndarray
    scales: np.ndarray
    directions: np.ndarray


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
    interference: Interference | None = None,
) -> StreamDetection:
    """The filters of ``detect``, for ``h`` (F, S, M, K), ``data`` (F, S, M, T) and v as ``noise``
    (F, S). ``interference`` is for "mmse". Data from ``carriers_last`` is read fastest.
    """
    n_frames, n_carriers, _, n_users = h.shape
    symbols = np.empty((n_frames, n_users, data.shape[-1], n_carriers), np.complex64)
    sinr = np.empty((n_frames, n_users, n_carriers), np.float32)
    if interference is not None:
        kinds = np.int64, np.float32, np.complex64
        interference = Interference(*map(np.ascontiguousarray, interference, kinds))
    deficient = native.detect_carriers(
        kernel_channel(h),
        as_carrier_array(data),
        plan.data_powers,
        noise,
        method,
        interference,
        symbols.transpose(0, 3, 1, 2),
        sinr,
    )
    return StreamDetection(symbols, sinr, deficient.any(axis=1))

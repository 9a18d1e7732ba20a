"""What one user sends in a frame."""

import numpy as np

from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.waveform.marker import PREAMBLE
from mmimo.waveform.ofdm import carriers_last, modulate


def uplink_frames(
    plan: PilotPlan,
    frame: FrameFormat,
    user: int,
    first_frame: int,
    data: np.ndarray,
    length: int | None = None,
) -> np.ndarray:
    """Whole frames of one user, (F, n_samples): conj(x_k), then data at power P_k / N.

    ``data`` is (F, n_uplink * S) unit-power symbols, which fill one OFDM symbol after another.
    A ``length`` from ``uplink_end`` up leaves out the silence after it.
    """
    n_frames = len(data)
    symbols = carriers_last(n_frames, frame.n_carriers, 1, frame.n_pilots + frame.n_uplink)
    symbols[:, :, 0, : frame.n_pilots] = plan.user_pilots(user, first_frame, n_frames).conj()
    by_carrier = data.reshape(n_frames, frame.n_uplink, frame.n_carriers).transpose(0, 2, 1)
    symbols[:, :, 0, frame.n_pilots :] = by_carrier * np.float32(np.sqrt(plan.data_powers[user]))
    samples = np.zeros((n_frames, length or frame.n_samples), np.complex64)
    if plan.active[user] and frame.preamble:
        amplitude = np.float32(np.sqrt(plan.data_powers[user]))
        samples[:, : frame.pilot_start] = amplitude * PREAMBLE.samples(first_frame, n_frames)
    if plan.active[user]:
        modulate(frame, symbols, samples[:, None], start=frame.pilot_start)
    return samples

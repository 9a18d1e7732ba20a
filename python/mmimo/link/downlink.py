"""The downlink part of a frame: the beacon, training symbols, then data."""

import numpy as np

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.frame import FrameFormat
from mmimo.link import decisions
from mmimo.waveform.ofdm import carriers_last, demodulate, modulate

# One training symbol shows no noise. The figure only sets how soft the decisions are.
ASSUMED_SINR = 100.0


def check_downlink(frame: FrameFormat) -> None:
    checks.instance("frame", frame, FrameFormat)
    if not frame.n_training or not frame.n_downlink_data:
        raise InputError(
            f"the frame has n_downlink = {frame.n_downlink}, of which n_training = "
            f"{frame.n_training}; the downlink needs at least one training and one data symbol"
        )


def training(frame: FrameFormat, users: np.ndarray) -> np.ndarray:
    """(users, n_training) known symbols. Users less than n_training apart are orthogonal."""
    length = frame.n_training or 0
    return np.exp(2j * np.pi * np.outer(users, np.arange(length)) / length).astype(np.complex64)


def with_training(frame: FrameFormat, data: np.ndarray) -> np.ndarray:
    """(F, K, n_downlink_data * S) symbols in stream order -> (F, S, K, n_downlink)."""
    n_frames, n_users, _ = data.shape
    symbols = carriers_last(n_frames, frame.n_carriers, n_users, frame.n_downlink)
    symbols[..., : frame.n_training] = training(frame, np.arange(n_users))
    by_carrier = data.reshape(n_frames, n_users, -1, frame.n_carriers)
    symbols[..., frame.n_training :] = np.moveaxis(by_carrier, 3, 1)
    return symbols


def downlink_frames(
    frame: FrameFormat, symbols: np.ndarray, gains: np.ndarray | None = None
) -> np.ndarray:
    """(F, S, P, n_downlink) symbols -> whole frames, (F, P, n_samples), silent elsewhere."""
    samples = np.empty((len(symbols), symbols.shape[2], frame.n_samples), np.complex64)
    samples[..., : frame.downlink_start] = samples[..., frame.downlink_end :] = 0
    return modulate(frame, symbols, samples, start=frame.downlink_start, gains=gains)


def receive_downlink(
    frame: FrameFormat,
    user: int,
    samples: np.ndarray,
    track_phase: bool = False,
    bits: int | None = None,
) -> np.ndarray:
    """One user's downlink part, (F, 1, length) -> its data, (F, 1, n_downlink_data * S).

    ``bits`` is that of ``decisions.track_phase``.
    """
    streams, power, noise = equalize_downlink(frame, user, samples)
    if track_phase:
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            sinr = np.asarray(power / noise[:, None, None], np.float32)
        by_symbol = streams.reshape(len(streams), 1, -1, frame.n_carriers)
        decisions.track_phase(by_symbol, sinr, bits, ((frame.n_training or 0) + 1) / 2)
    return streams


def equalize_downlink(
    frame: FrameFormat, user: int, samples: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Divides the data by the gain that the training shows on each subcarrier.

    Returns the data as ``receive_downlink`` does; |gain|^2, (F, 1, S); the noise variance, (F,).
    """
    symbols = demodulate(frame, samples)
    known = training(frame, np.array([user]))[0]
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        gain = (symbols[..., : known.size] @ known.conj() / known.size)[..., None]
        data = np.where(gain == 0, 0, symbols[..., known.size :] / gain)
        power = abs(gain[:, None, :, 0, 0]) ** 2
        if known.size < 2:
            noise = power.mean(axis=(1, 2)) / ASSUMED_SINR
        else:  # from differences, which a slow turn hardly enters
            steps = np.diff(symbols[..., : known.size] * known.conj())
            noise = (abs(steps) ** 2).mean(axis=(1, 2, 3)) / 2
    return stream_order(data), power, noise


def stream_order(symbols: np.ndarray) -> np.ndarray:
    """(F, S, K, T) -> (F, K, T * S): each user's symbols, one OFDM symbol after another."""
    ordered = np.ascontiguousarray(np.moveaxis(symbols, 1, 3))
    return ordered.reshape(*ordered.shape[:2], -1)

"""Channels that are played from arrays: flat, on subcarriers, or as paths."""

import math

import numpy as np
from numpy.typing import ArrayLike

from mmimo.channels.fading import Fading, checked_array_shape
from mmimo.channels.paths import PathFading
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_ANTENNAS, MAX_FFT_SIZE, MAX_USERS

MAX_PATHS = 1024
MAX_PATH_SECONDS = 1e-2
# Six frames interpolate a shift of 0.1 cycles a frame to -70 dB. Past the last frame there is only
# extrapolation, in which more than three would blow up a measurement's noise.
INTERPOLATED_FRAMES, EXTRAPOLATED_FRAMES = 6, 3


class ReplayedChannel(Fading):
    """Plays ``h``, (frames, M, K) or (frames, subcarriers, M, K), once.

    With ``gains``, each user is scaled to that mean |h|^2. Subcarriers are in rising order.
    """

    def __init__(
        self, h: ArrayLike, gains: ArrayLike | None = None, *, array_shape: ArrayLike | None = None
    ) -> None:
        array = checks.numeric_array("h", h)
        limits = (MAX_FFT_SIZE, MAX_ANTENNAS, MAX_USERS)[array.ndim != 4 :]
        _check_shape("h", array.shape, limits, "frames, [subcarriers,] antennas, users")
        own = _mean_powers("h", array, user_axis=array.ndim - 1)
        wanted = own if gains is None else checks.levels("gains", gains, own.size, broadcast=True)
        super().__init__(wanted, array.shape[-2])
        self.h = np.ascontiguousarray(array, dtype=np.complex64)
        self.n_frames = len(array)
        self.n_subcarriers = array.shape[1] if array.ndim == 4 else None
        self.array_shape = checked_array_shape(array_shape, self.n_antennas)
        self._scale = np.sqrt(wanted / own).astype(np.float32)
        self._next = 0

    def part(self, n_antennas: int, gains: np.ndarray) -> "ReplayedChannel":
        """The first antennas, and the first users at these gains."""
        shape = self.array_shape if n_antennas == self.n_antennas else None
        return ReplayedChannel(self.h[..., :n_antennas, : len(gains)], gains, array_shape=shape)

    def rewind(self) -> None:
        self._next = 0

    def draw(self, count: int) -> np.ndarray:
        if self._next + count > len(self.h):
            raise InputError(f"the channel has only {len(self.h)} frames")
        self._next += count
        return self.h[self._next - count : self._next] * self._scale


class ReplayedPaths(PathFading):
    """Plays paths once: amplitudes ``a``, (frames, M, K, P), and delays ``tau``, (K, P) seconds.

    Each frame of ``a`` serves the pilots of one frame of the link. In between it is interpolated,
    unless its frames are too unlike for that, as separate drops are. Then each holds for a frame.

    Args:
        gains: each user is scaled so that its paths' mean powers add up to this.
        frame_rate: of ``a``, in Hz. A link's frame that is shorter ages by less than one of these.
    """

    def __init__(
        self,
        a: ArrayLike,
        tau: ArrayLike,
        gains: ArrayLike | None = None,
        *,
        frame_rate: float | None = None,
        array_shape: ArrayLike | None = None,
    ) -> None:
        array = checks.numeric_array("a", a)
        limits = MAX_ANTENNAS, MAX_USERS, MAX_PATHS
        _check_shape("a", array.shape, limits, "frames, antennas, users, paths")
        own = _mean_powers("a", array, user_axis=2) * array.shape[3]
        wanted = own if gains is None else checks.levels("gains", gains, own.size, broadcast=True)
        super().__init__(wanted, array.shape[1])
        self.a = np.ascontiguousarray(array, dtype=np.complex64)
        self.n_frames, self.delays = len(array), _checked_delays(tau, self.a)
        self.frame_rate = None if frame_rate is None else checks.level("frame_rate", frame_rate)
        self.array_shape = checked_array_shape(array_shape, self.n_antennas)
        self.doppler = _doppler_of(self.a)
        self._scale = np.sqrt(wanted / own).astype(np.float32)[:, None]

    def part(self, n_antennas: int, gains: np.ndarray) -> "ReplayedPaths":
        """The first antennas, and the first users at these gains."""
        a, tau = self.a[:, :n_antennas, : len(gains)], self.delays[: len(gains)]
        shape = self.array_shape if n_antennas == self.n_antennas else None
        return ReplayedPaths(a, tau, gains, frame_rate=self.frame_rate, array_shape=shape)

    def amplitudes(self, frame_index: int, offsets: np.ndarray) -> np.ndarray:
        last = frame_index == len(self.a) - 1
        count = min(EXTRAPOLATED_FRAMES if last else INTERPOLATED_FRAMES, len(self.a))
        count = count if self.doppler else 1
        begin = min(max(frame_index - (count - 1) // 2, 0), len(self.a) - count)
        nodes = np.arange(begin, begin + count) - frame_index
        weights = np.ones((len(offsets), count))  # Lagrange's
        for column, node in enumerate(nodes):
            for other in nodes[nodes != node]:
                weights[:, column] *= (offsets - other) / (node - other)
        return np.tensordot(weights.astype("c8"), self.a[begin : begin + count], 1) * self._scale


Replayed = ReplayedChannel | ReplayedPaths


def _check_shape(name: str, shape: tuple[int, ...], limits: tuple[int, ...], axes: str) -> None:
    if len(shape) != len(limits) + 1 or min(shape) < 1 or any(np.greater(shape[1:], limits)):
        raise InputError(
            f"{name} has shape {shape}; its axes must be ({axes}), "
            f"and those after the frames at most {limits} long"
        )


def _mean_powers(name: str, array: np.ndarray, user_axis: int) -> np.ndarray:
    """Each user's mean power. It works in pieces, since ``array`` may fill most of the memory."""
    total = np.zeros(array.shape[user_axis])
    others = tuple(axis for axis in range(array.ndim) if axis != user_axis)
    step = max(1, (1 << 18) // array[0].size)
    for first in range(0, len(array), step):
        piece = array[first : first + step]
        if not np.isfinite(piece).all():
            frame, *rest = np.argwhere(~np.isfinite(piece))[0].tolist()
            raise InputError(
                f"{name}{[first + frame, *rest]} is {piece[(frame, *rest)]}; "
                "a channel must be finite"
            )
        with np.errstate(over="ignore"):
            total += (abs(piece.astype(complex)) ** 2).sum(axis=others)
    means = total / (array.size // total.size)
    return checks.levels(f"the mean power of {name}'s users", means, MAX_USERS)


def _checked_delays(tau: ArrayLike, a: np.ndarray) -> np.ndarray:
    delays = checks.numeric_array("tau", tau, "iuf").astype(float)
    if delays.shape not in (a.shape[2:], a.shape[3:]):
        raise InputError(f"tau has shape {delays.shape}; it must be (users, paths) = {a.shape[2:]}")
    delays = np.where(a.any(axis=(0, 1)), delays, 0)  # ray tracers mark absent paths with -1
    if (wrong := ~((delays >= 0) & (delays <= MAX_PATH_SECONDS))).any():
        raise InputError(
            f"tau holds {delays[wrong][0]:g}; delays are in seconds, from 0 to {MAX_PATH_SECONDS}"
        )
    return delays


def _doppler_of(a: np.ndarray) -> float:
    """Twice the fastest user's rms shift in cycles per frame, or 0 if frames are unrelated.

    A shift f moves a path by 2 sin(pi f) of its size in a frame. Between unrelated frames the
    squared step is 2. Up to 1, which is f = 1 / 6, interpolation still holds.
    """
    some = a[:64, :8].astype(complex)
    steps = (abs(np.diff(some, axis=0)) ** 2).sum(axis=(0, 1, 3))
    step = float((steps / np.maximum((abs(some[1:]) ** 2).sum(axis=(0, 1, 3)), 1e-300)).max())
    return 0.0 if step > 1 else 2 * math.asin(math.sqrt(step) / 2) / math.pi

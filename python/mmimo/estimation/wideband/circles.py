"""One frame's pilots in the delay domain, and what they add to a prior over the taps.

Arrays of taps are (M beams, K users, W taps) in float32, and complex ones have a first axis for
the real and the imaginary part. The kernel finds these objects' fields by name and may keep their
addresses, so change them only in place.
"""

import numpy as np
import scipy.fft

from mmimo.core.band import Band
from mmimo.core.checks import InputError
from mmimo.core.kernel import native
from mmimo.core.limits import MAX_FRAME_BYTES
from mmimo.core.memory import planes

# The widest SIMD vector holds so many taps.
TAP_GROUP = 16
# The least noise of a prior, over the received power. The kernel has a higher floor of its own
# wherever there is a signal.
LEAST_NOISE = 1e-16

# At most so many neighbouring taps share their noise.
CORRELATED_TAPS = 3

TapShape = tuple[int, int, int]


def tap_shape(n_antennas: int, n_users: int, n_taps: int) -> TapShape:
    """With the taps rounded up to whole groups."""
    shape = n_antennas, n_users, -(-n_taps // TAP_GROUP) * TAP_GROUP
    if 8 * int(np.prod(shape)) > MAX_FRAME_BYTES:
        raise InputError(
            f"{n_taps} delay taps for {n_users} users and {n_antennas} antennas take more than "
            f"the limit of {MAX_FRAME_BYTES >> 20} MiB a frame"
        )
    return shape


class Circles:
    """The received pilots as one circle of taps for each beam and code.

    Attributes:
        received: (M, N, G).
        codes, starts: each user's circle, and where its first tap lies on it; (K,).
        turns: the factor with which each user's mean taps arrive, (K,).
    """

    def __init__(self, band: Band, n_antennas: int, n_codes: int) -> None:
        n_users, self.n_subcarriers = band.codes.shape[1], band.n_subcarriers
        self.received = np.empty((n_antennas, n_codes, band.grid), np.complex64)
        self.codes, self.starts = np.zeros(n_users, np.int64), np.zeros(n_users, np.int64)
        self.turns = np.ones(n_users, np.complex64)

    def fill(self, Y: np.ndarray, unit: float, array_shape: tuple[int, int] | None) -> float:
        """Returns the energy of ``Y``, (S, M, N).

        Args:
            unit: the samples' amplitude that counts as 1, which keeps single precision in range.
            array_shape: turns the antennas into beams, by a unitary DFT. None leaves them.
        """
        _, n_codes, grid = self.received.shape
        if n_codes > 1:
            Y = scipy.fft.ifft(Y, norm="ortho")
        energy: float = native.fill_circles(Y, 1 / (unit * grid), self.received, array_shape)
        return energy

    def place(self, band: Band, hop: int, first_taps: np.ndarray) -> None:
        """``first_taps`` says at which delay each user's taps begin, (K,)."""
        self.codes[:], self.starts[:] = band.codes[hop], (band.shifts[hop] + first_taps) % band.grid


class Prior:
    """Independent taps of mean ``level`` and of ``variance``; ``noise`` is a tap's, (M,)."""

    def __init__(self, shape: TapShape) -> None:
        self.level, self.variance = planes(shape, 2, 1)
        self.noise = np.ones(shape[0], np.float32)


class Innovations:
    """With C the pilots' covariance, e their deviation from the prior's mean, and a a tap's pilots:

    Attributes:
        values: a^H C^-1 e. The LMMSE estimate is the mean plus the variance times this.
        precision: a^H C^-1 a, which is also the variance of a value.
        total: the variance of all taps that lie at a tap's place, plus the noise.
        noise_sums: (M, 2). The first over the second says how much more noise there was than the
            prior expected. The second is the number of dimensions that held only noise.
        watch: weights over each user's taps, (K, W).
        user_sums: the weighted mean of |value|^2 / precision, (M, K). The prior expects 1.
        excess, n_samples: its mean over the beams, and the independent samples in that; (K,).
    """

    def __init__(self, shape: TapShape) -> None:
        self.values, self.precision, self.total = planes(shape, 2, 1, 1)
        self.noise_sums = np.zeros((shape[0], 2), np.float32)
        self.watch = np.zeros(shape[1:], np.float32)
        self.user_sums = np.zeros(shape[:2], np.float32)
        self.excess, self.n_samples = np.ones(shape[1]), np.ones(shape[1])

    def watch_for(self, profiles: np.ndarray) -> None:
        """Sets ``watch`` to ``profiles``, (K, at most W), whose rows sum to 1."""
        self.watch[:, : profiles.shape[1]] = profiles
        n_taps = 1 / (CORRELATED_TAPS * (profiles**2).sum(axis=1))
        self.n_samples[:] = len(self.user_sums) * np.maximum(n_taps, 1)

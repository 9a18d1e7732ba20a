"""One frame's pilots in the delay domain, and what they add to a prior over the taps.

Arrays of taps are (M beams, K users, W taps) in float32, and complex ones have a first axis for
the real and the imaginary part. The kernel reads these objects' fields by name.
"""

import numpy as np
import scipy.fft

from mmimo.core.band import Band
from mmimo.core.checks import InputError
from mmimo.core.kernel import native
from mmimo.core.limits import MAX_FRAME_BYTES
from mmimo.estimation.adaptive.beams import to_beams

# The widest SIMD vector holds so many taps.
TAP_GROUP = 16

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

    Args:
        Y: (S, M, N).
        unit: the samples' amplitude that counts as 1, which keeps single precision in range.
        array_shape: (columns, rows) to turn antennas into beams, or None to leave them.

    Attributes:
        received: (M, N, G).
        codes, starts: each user's circle, and where its first tap lies on it; (K,).
        turns: the factor with which each user's mean taps arrive, (K,).
    """

    def __init__(
        self, band: Band, hop: int, Y: np.ndarray, unit: float, array_shape: tuple[int, int] | None
    ) -> None:
        self.n_subcarriers, n_antennas, n_codes = Y.shape
        self._grid, self._shifts = band.grid, band.shifts[hop]
        self.codes, self.turns = band.codes[hop], np.ones(len(self._shifts), np.complex64)
        if n_codes > 1:
            Y = scipy.fft.ifft(Y, norm="ortho")
        if array_shape is not None:
            Y = to_beams(Y, array_shape)
        rows, below = Y.reshape(self.n_subcarriers, -1).T, self.n_subcarriers // 2
        spectra, scale = np.zeros((len(rows), band.grid), np.complex64), 1 / (unit * band.grid)
        np.multiply(rows[:, :below], np.float32(scale), out=spectra[:, band.grid - below :])
        np.multiply(rows[:, below:], np.float32(scale), out=spectra[:, 1 : band.bins[-1] + 1])
        self.received = np.empty((n_antennas, n_codes, band.grid), np.complex64)
        native.fft(spectra, self.received.reshape(spectra.shape), inverse=True)

    def place(self, first_taps: np.ndarray) -> None:
        """Says at which delay each user's taps begin, (K,)."""
        self.starts = (self._shifts + first_taps) % self._grid


class Prior:
    """Independent taps of mean ``level`` and of ``variance``; ``noise`` is a tap's, (M,)."""

    def __init__(self, shape: TapShape) -> None:
        self.level = np.zeros((2, *shape), np.float32)
        self.variance = np.zeros(shape, np.float32)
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
    """

    def __init__(self, shape: TapShape) -> None:
        self.values = np.zeros((2, *shape), np.float32)
        self.precision, self.total = np.zeros((2, *shape), np.float32)
        self.noise_sums = np.zeros((shape[0], 2), np.float32)
        self.watch = np.zeros(shape[1:], np.float32)
        self.user_sums = np.zeros(shape[:2], np.float32)

    def solve(self, circles: Circles, prior: Prior) -> None:
        """The joint LMMSE problem of all users, exactly, in each beam."""
        native.innovate_taps(circles, prior, self)

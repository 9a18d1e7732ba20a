"""Rayleigh fading of moving users."""

import numpy as np
from numpy.typing import ArrayLike

from mmimo.channels.fading import Fading
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.kernel import native
from mmimo.core.randomness import Stream, complex_normal, generator

N_PATHS = 32


class TimeVaryingFading(Fading):
    """Clarke's model as a sum of sinusoids: E h(f + d) conj(h(f)) = g_k J0(2 pi doppler d).

    ``doppler`` is the largest Doppler shift times the frame's duration, from 0 to 0.5, for all
    users or for each. With 0 the channel never changes. Antennas are independent.
    """

    def __init__(
        self, gains: ArrayLike, n_antennas: int, doppler: ArrayLike, *, seed: int = 0
    ) -> None:
        super().__init__(gains, n_antennas)
        n_users = self.gains.size
        shifts = checks.numeric_array("doppler", doppler, "iuf")
        if shifts.shape not in ((), (n_users,)) or not ((shifts >= 0) & (shifts <= 0.5)).all():
            raise InputError(
                f"doppler is {checks.shown(doppler)}; it must be 0 to 0.5 cycles per frame, "
                "one number or one for each user"
            )
        rng = generator(seed, Stream.DOPPLER_PATHS)
        angles = np.pi * (np.arange(N_PATHS) + rng.uniform(size=(n_users, N_PATHS))) / N_PATHS
        self._cycles = shifts.reshape(-1, 1) * np.cos(angles)
        self._paths = complex_normal(rng, (n_users, N_PATHS, self.n_antennas), 1 / N_PATHS)
        self._paths *= np.sqrt(self.gains).astype(np.float32)[:, None, None]
        self._next = 0

    def rewind(self) -> None:
        self._next = 0

    def draw(self, count: int) -> np.ndarray:
        frames = self._next + np.arange(count)
        self._next += count
        turns = np.exp(2j * np.pi * frames[:, None] * self._cycles[:, None, :])
        h = np.empty((self.gains.size, count, self.n_antennas), np.complex64)
        native.multiply(turns.astype(np.complex64), self._paths, h)
        return np.ascontiguousarray(h.transpose(1, 2, 0))

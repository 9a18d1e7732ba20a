"""A Kalman filter for each beam, user and tap.

A tap is a second-order process plus a part that is new in every frame. The update is exact for
independent taps. After each frame the correlation between the taps' errors is dropped.
"""

import numpy as np

from mmimo.core.kernel import native
from mmimo.estimation.wideband.circles import Prior, TapShape, zeros

# Keeps ratios of powers finite where both are zero, as for idle users.
TINY = np.float32(1e-30)
# In one model update. Beyond it, single precision cannot invert the covariance.
MOST_GROWTH, MOST_DECLINE = 1e2, 1e4


class TapState(Prior):
    """All in the units of ``Circles.received``. ``users`` is always a mask, (K,).

    Attributes:
        power, steady_power: each tap's learned mean power, and the part of it that the process has.
        level, slope: the process's value, and what the frame before adds to it.
        level_var, cross_var, slope_var: their error covariance, over the process's power.
        anchor, anchor_noise: an earlier frame's observation of the tap, and its noise variance.
            The change since then shows how fast the user moves.
        energy, evidence: sums over frames of the estimate's power, and of the share of ``power``
            that the estimate explains. The first over the second measures the power.
    """

    def __init__(self, shape: TapShape) -> None:
        super().__init__(shape)
        self.power, self.steady_power, self.energy, self.evidence = (
            zeros(*shape) for _ in range(4)
        )
        self.level_var, self.cross_var, self.slope_var = (zeros(*shape) for _ in range(3))
        self.slope, self.anchor, self.anchor_noise = (
            zeros(2, *shape),
            zeros(2, *shape),
            zeros(*shape),
        )

    def forget(self, users: np.ndarray, steady: float) -> None:
        """Sets these filters back to the prior, in which the process has the share ``steady``."""
        self.level[:, :, users] = self.slope[:, :, users] = self.cross_var[:, users] = 0
        self.level_var[:, users] = self.slope_var[:, users] = 1
        self.variance[:, users] = self.power[:, users]
        self.steady_power[:, users] = steady * self.power[:, users]

    def set_model(self, power: np.ndarray, steady: np.ndarray) -> None:
        """Swaps the prior, and keeps what the frames so far have added to it.

        Let P be the covariance and r the process's old power over its new. The frames' information
        is P^-1 - I, so P becomes r P (I + (r - 1) P)^-1, and the means are multiplied by that
        inverse. They never grow, though, as a step in delay leaves means in taps that saw nothing.
        What the process gains in ``steady``, its share of the power, is unknown so far.
        """
        kept = np.minimum((self.steady_power + TINY) / (self.power + TINY), steady)
        ratio = (self.steady_power + TINY) / (kept * power + TINY)
        ratio = np.clip(ratio, 1 / MOST_GROWTH, MOST_DECLINE, out=ratio)
        # Rounding may have moved an eigenvalue of P out of the range from 0 to 1.
        p00, p11 = np.clip(self.level_var, 0, 1), np.clip(self.slope_var, 0, 1)
        most = np.sqrt(np.minimum(p00 * p11, (1 - p00) * (1 - p11)))
        p01 = np.maximum(np.minimum(self.cross_var, most), -most)
        i00, i01, i11 = _inverse(np.maximum(ratio - 1, 0), p00, p01, p11)
        level, slope = self.level, self.slope
        level[:], slope[:] = i00 * level + i01 * slope, i01 * level + i11 * slope
        i00, i01, i11 = _inverse(ratio - 1, p00, p01, p11)
        unknown = 1 - kept / steady
        ratio *= 1 - unknown
        self.level_var[:] = ratio * (i00 * p00 + i01 * p01) + unknown
        self.cross_var[:] = ratio * (i00 * p01 + i01 * p11)
        self.slope_var[:] = ratio * (i01 * p01 + i11 * p11) + unknown
        self.power[:], self.steady_power[:] = power, steady * power

    def scale(self, users: np.ndarray, factors: np.ndarray) -> None:
        """Multiplies these users' powers by their ``factors``, (K,)."""
        for powers in self._powers():
            powers[:, users] *= factors[users, None].astype(np.float32)

    def delay(self, users: np.ndarray, filters: np.ndarray) -> None:
        """Passes these users' means through their ``filters``, (K, an odd length)."""
        for means in (self.level, self.slope, self.anchor):
            native.filter_taps(means.reshape(-1, *means.shape[2:]), users, filters)

    def slide(self, user: int, taps: int) -> None:
        """Moves one user's window so many taps later. The taps that enter it are unknown."""
        entering = np.s_[-taps:] if taps > 0 else np.s_[:-taps]
        zeros = (
            self.level,
            self.slope,
            self.anchor,
            self.cross_var,
            self.evidence,
            *self._powers(),
        )
        for fill, arrays in ((0, zeros), (1, (self.level_var, self.slope_var))):
            for array in arrays:
                array[..., user, :] = np.roll(array[..., user, :], -taps, axis=-1)
                array[..., user, entering] = fill

    def _powers(self) -> tuple[np.ndarray, ...]:
        return self.power, self.steady_power, self.variance, self.energy, self.anchor_noise


def _inverse(
    factor: np.ndarray, p00: np.ndarray, p01: np.ndarray, p11: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The three entries of (I + factor P)^-1."""
    i00, i01, i11 = 1 + factor * p11, -factor * p01, 1 + factor * p00
    scale = 1 / (i00 * i11 - i01**2)
    return i00 * scale, i01 * scale, i11 * scale

"""A Kalman filter for each beam, user and tap.

A tap is a second-order process plus a part that is new in every frame. The update is exact for
independent taps. After each frame the correlation between the taps' errors is dropped.
"""

import numpy as np

from mmimo.core.kernel import native
from mmimo.core.memory import planes
from mmimo.estimation.wideband.circles import TapShape

# Keeps ratios of powers finite where both are zero, as for idle users.
TINY = np.float32(1e-30)


class TapState:
    """All in the units of ``Circles.received``. ``users`` is always a mask, (K,).

    Attributes:
        power, steady_power: each tap's learned mean power, and the part of it that the process has.
        level, slope: the process's value, and what the frame before adds to it.
        variance, noise: as a ``Prior``'s, for the frame that is predicted.
        level_var, cross_var, slope_var: their error covariance, over the process's power.
        anchor, anchor_noise: an earlier frame's observation of the tap, and its noise variance.
            The change since then shows how fast the user moves.
        anchor_turns: the factor that each user's steps have put on its taps since then, (K,).
        energy, evidence: sums over frames of the estimate's power, and of the share of ``power``
            that the estimate explains. The first over the second measures the power.
    """

    def __init__(self, shape: TapShape) -> None:
        self.level, self.slope, self.anchor, *real = planes(shape, 2, 2, 2, *[1] * 9)
        self.power, self.steady_power, self.variance, self.energy, self.evidence = real[:5]
        self.level_var, self.cross_var, self.slope_var, self.anchor_noise = real[5:]
        self.noise = np.ones(shape[0], np.float32)
        self.anchor_turns = np.ones(shape[1], np.complex64)

    def forget(self, users: np.ndarray, steady: float) -> None:
        """Sets these filters back to the prior, in which the process has the share ``steady``."""
        self.level[:, :, users] = self.slope[:, :, users] = self.cross_var[:, users] = 0
        self.level_var[:, users] = self.slope_var[:, users] = 1
        self.variance[:, users] = self.power[:, users]
        self.steady_power[:, users] = steady * self.power[:, users]

    def set_model(
        self, power: np.ndarray, steady: np.ndarray, own: np.ndarray | None, kept: float
    ) -> None:
        """Swaps the prior, and keeps what the frames so far have added to it.

        Let P be the covariance and r the process's old power over its new. The frames' information
        is P^-1 - I, so P becomes r P (I + (r - 1) P)^-1, and the means are multiplied by that
        inverse. They never grow, though, as a step in delay leaves means in taps that saw nothing.
        What the process gains in its share of the power is unknown so far.

        Args:
            steady, own: that share is each user's ``steady``, (K,), times each tap's ``own``.
            kept: the share of ``energy`` and ``evidence`` that stays.
        """
        native.set_tap_model(self, power, steady.astype(np.float32), own, kept)

    def scale(self, users: np.ndarray, factors: np.ndarray) -> None:
        """Multiplies these users' powers by their ``factors``, (K,)."""
        for powers in self._powers():
            powers[:, users] *= factors[users, None].astype(np.float32)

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

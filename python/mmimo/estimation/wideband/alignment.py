"""Each user's step in phase, gain and delay since the last frame, as free-running radios make them.

The kernel measures and follows the steps; see tap_alignment.h. This keeps what lasts.
"""

import numpy as np

from mmimo.core.kernel import native

# The fields of UserTrack in tap_alignment.h.
TRACK = np.dtype(
    [("age", "f8"), ("since_jump", "f8"), ("phasor", "c16")]
    + [(name, "f8") for name in ("phase_var", "gain_var", "delay_var", "phase_error")]
    + [(name, "f8") for name in ("strength", "skew", "drift", "fraction", "diversity")]
)


class Alignment:
    """``users`` is always a mask, (K,).

    Attributes:
        first_taps: the delay at which each user's taps begin, (K,). It follows the user.
        tracks: each user's ``TRACK``, as a row of numbers.
    """

    def __init__(self, n_users: int, first_tap: int) -> None:
        self._first_tap, self.first_taps = first_tap, np.full(n_users, first_tap, np.int64)
        self.tracks = np.zeros((n_users, TRACK.itemsize // 8))
        self.set_diversities(np.inf)

    def _field(self, name: str) -> np.ndarray:
        return self.tracks.view(TRACK)[name][:, 0]

    def set_diversities(self, diversities: np.ndarray | float) -> None:
        """The number of equal taps that each user's powers amount to.

        It is the strength of a perfect match under a model without memory.
        """
        self._field("diversity")[:] = diversities

    def forget(self, users: np.ndarray) -> None:
        """These users' channels have jumped. What their oscillators usually do still holds."""
        ages = self._field("age")
        ages[users] = np.minimum(ages[users], native.SETTLING_FRAMES)
        self._field("since_jump")[users] = 0

    def restart(self, users: np.ndarray) -> None:
        self._field("age")[users] = self._field("since_jump")[users] = 0
        self.first_taps[users] = self._first_tap

    @property
    def rotation(self) -> np.ndarray:
        """Each user's mean turn in radians a frame; 0 where that is within its own error."""
        return native.user_rotations(self.tracks)

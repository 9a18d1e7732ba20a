"""Delay, time and space together."""

import numpy as np

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.estimation.adaptive.beams import checked_array_shape
from mmimo.estimation.estimator import Estimate
from mmimo.estimation.wideband.circles import tap_shape
from mmimo.estimation.wideband.estimator import (
    Room,
    Taps,
    WidebandEstimator,
    expected_amplitude,
    fill_channel,
)
from mmimo.estimation.wideband.speeds import candidates
from mmimo.estimation.wideband.tracker import LONGEST_GAP, TapTracker, window_of
from mmimo.plan import PilotPlan

# A frame with so much more or less energy than was learned starts the estimator anew.
# Fading alone goes so high once in 20,000 frames, and only with a single tap and antenna.
MOST_RISE, MOST_FALL = 10.0, 100.0


class WidebandAutoEstimator(WidebandEstimator):
    """A Kalman filter for each delay tap, beam and user, with learned powers, speeds and noise.

    It starts from the plan's profiles, and follows each user's phase, gain and delay.

    Args:
        array_shape: (columns, rows) of a planar array, where antenna = column * rows + row.
    """

    has_memory = True
    needs_hopping = True

    def __init__(
        self, plan: PilotPlan, n_antennas: int, *, array_shape: tuple[int, int] | None = None
    ) -> None:
        super().__init__(plan, n_antennas)
        self.array_shape = checked_array_shape(array_shape, self.n_antennas)
        tap_shape(self.n_antennas, plan.n_users, len(window_of(self.band)))
        candidates()  # now, rather than between the first frames of a live radio
        self.reset()

    def reset(self) -> None:
        self._tracker: TapTracker | None = None
        self._spare: TapTracker | None = None
        self._most_amplitude = self._fault_level

    def set_plan(self, plan: PilotPlan) -> None:
        super().set_plan(plan)
        self._most_amplitude = self._fault_level
        if self._tracker is None or not self._tracker.take_plan(plan):
            self.reset()

    def estimate_taps(self, Y: np.ndarray, frame_index: int, room: Room | None = None) -> Taps:
        tracker = self._tracker or self._spare_tracker()
        amplitude = tracker.take_pilots(Y)
        if not 0 < amplitude < self._most_amplitude:
            return tracker.coast(frame_index)
        if not _is_near(amplitude, tracker.amplitude):
            usual = expected_amplitude(self.plan)
            unit = usual if _is_near(amplitude, usual) else amplitude
            tracker = TapTracker(self.plan, self.array_shape, unit)
            tracker.take_pilots(Y)
        self._tracker, self._spare = tracker, None
        return tracker.follow(frame_index, room)

    def _spare_tracker(self) -> TapTracker:
        """One that has followed no frame yet. It serves until the first usable one."""
        if self._spare is None:
            self._spare = TapTracker(self.plan, self.array_shape, expected_amplitude(self.plan))
        return self._spare

    def predict(self, frames_ahead: float) -> Estimate:
        """``h`` is (S, M, K) and ``error_var`` is (S, K).

        What the model takes as new in every frame holds until the next frame.
        """
        ahead = checks.number("frames_ahead", frames_ahead, 0, LONGEST_GAP)
        if self._tracker is None:
            raise InputError("there is nothing to predict from: estimate a frame first")
        taps = self._tracker.predict(ahead)
        h = np.empty((self.band.n_subcarriers, self.n_antennas, self.plan.n_users), np.complex64)
        fill_channel(self.band, taps, h)
        return Estimate(h, taps.error_var)


def _is_near(amplitude: float, usual: float) -> bool:
    return 1 / MOST_FALL < (amplitude / usual) ** 2 < MOST_RISE

"""What the wideband estimators share: they estimate taps, and H follows from those."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mmimo.core.band import Band
from mmimo.core.checks import InputError
from mmimo.estimation.estimator import Estimator
from mmimo.plan import PilotPlan
from mmimo.waveform.delay_taps import DelayTaps


class Taps(NamedTuple):
    """One frame's estimate: h[s, m, k] = sum_d values[k, m, d] exp(-2j pi b_s (first[k] + d) / G).

    ``values`` is (K, M, W) complex64, ``first`` is (K,), and ``error_var`` is (S, K) float32.
    """

    values: np.ndarray
    first: np.ndarray
    error_var: np.ndarray


# Gives a C-ordered complex64 array of a shape.
Room = Callable[[tuple[int, ...]], np.ndarray]


def fill_channel(band: Band, taps: Taps, h: np.ndarray) -> None:
    """``h`` is (S, M, K)."""
    DelayTaps(taps.values[None], taps.first[None], band.grid, band.n_subcarriers).dense(h[None])


class WidebandEstimator(Estimator):
    wideband = True

    @property
    def band(self) -> Band:
        assert self.plan.band is not None
        return self.plan.band

    @abstractmethod
    def estimate_taps(self, Y: np.ndarray, frame_index: int, room: Room | None = None) -> Taps:
        """From one frame's pilots, (S, M, N) complex64.

        The result holds until the next call. Its error variance lasts, and so do its values if the
        estimator has put them into ``room``. They must then not be changed.
        """

    def _estimate(
        self,
        Y: np.ndarray,
        first_frame: int,
        data: np.ndarray | None,
        h: np.ndarray,
        error_var: np.ndarray,
    ) -> None:
        if Y.shape[1] != self.band.n_subcarriers:
            raise InputError(
                f"Y has {Y.shape[1]} subcarriers, but the plan is wideband and needs (frames, "
                f"{self.band.n_subcarriers}, antennas, pilots)"
            )
        for f, pilots in enumerate(Y):
            taps = self.estimate_taps(pilots, first_frame + f)
            fill_channel(self.band, taps, h[f])
            error_var[f] = taps.error_var

    def _unwinding(self, frame_index: int, unit: float) -> np.ndarray:
        """The factors from taps as they are received to the channel's, (K,)."""
        plan = self.plan
        return plan.rotations[frame_index % plan.period] * plan.active * unit / np.sqrt(plan.powers)


def expected_amplitude(plan: PilotPlan) -> float:
    """The root of the mean energy that one subcarrier of one antenna receives in the pilots."""
    return math.sqrt(plan.gains @ (plan.powers * plan.active) + plan.n_pilots * plan.noise_var)

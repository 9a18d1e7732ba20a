"""Time, space and frequency together."""

import numpy as np

from mmimo.estimation.adaptive.beam_filter import BeamFilter
from mmimo.estimation.adaptive.beams import checked_array_shape
from mmimo.estimation.adaptive.estimator import AdaptiveEstimator
from mmimo.estimation.adaptive.filter import ChannelFilter, Levels
from mmimo.estimation.adaptive.learner import Learner
from mmimo.estimation.adaptive.noise import TOLERANCE
from mmimo.estimation.adaptive.subband_filter import SubbandFilter
from mmimo.estimation.adaptive.subbands import MIN_CARRIERS, Basis, BasisLearner
from mmimo.estimation.estimator import Estimate
from mmimo.plan import PilotPlan


class BeamEstimator(AdaptiveEstimator):
    """A Kalman filter for each beam and user, with learned powers and Doppler spectra.

    Args:
        array_shape: (columns, rows) of a planar array, where antenna = column * rows + row.
    """

    def __init__(
        self, plan: PilotPlan, n_antennas: int, *, array_shape: tuple[int, int] | None = None
    ) -> None:
        super().__init__(plan, n_antennas)
        self.array_shape = checked_array_shape(array_shape, self.n_antennas)

    def _start(self, n_carriers: int) -> tuple[ChannelFilter, Learner | None]:
        filter_ = BeamFilter(self.plan, self._flat_model(), n_carriers, self.array_shape)
        return filter_, Learner(filter_, self.array_shape, self.has_memory)


class AutoEstimator(BeamEstimator):
    """With OFDM it runs those filters in a learned basis across the subcarriers.

    It starts as ``lmmse``, and stays so where the samples show no structure.
    """

    def _begin(self, n_carriers: int, level: float = 1.0) -> None:
        super()._begin(n_carriers, level)
        self._bases = BasisLearner(n_carriers, self.n_antennas)

    def _recover(self, filter_: ChannelFilter, Y: np.ndarray, first: int, out: Estimate) -> None:
        super()._recover(filter_, Y, first, out)
        if not self._schedule.age:  # users have come, or the level has changed for good
            self._bases.sample_anew()

    def _prepare(self, Y: np.ndarray) -> int:
        filter_ = self._filter
        if filter_ is None or Y.shape[1] < MIN_CARRIERS:
            return len(Y)
        bases = self._bases
        if self._followed >= bases.next_frame and bases.add(Y[0], self._followed):
            signal = self.plan.data_powers @ (filter_.gains * filter_.mean_power)
            present = bases.basis
            self._use_basis(filter_, present, bases.fit(signal, filter_.noise_var))
        return min(len(Y), bases.next_frame - self._followed)

    def _use_basis(self, old: ChannelFilter, present: Basis | None, basis: Basis | None) -> None:
        if basis is None and present is None:
            return
        noise = old.levels.noise if basis is None else basis.noise_var / self.plan.noise_var
        levels = Levels(old.levels.gains, noise)
        new_noise = not 1 / TOLERANCE < noise / old.levels.noise < TOLERANCE
        if basis is None:
            filter_, learner = self._start(old.n_carriers)
            self._use(filter_, learner)
        elif isinstance(old, SubbandFilter) and old.basis.vectors is basis.vectors:
            filter_ = old
            old.use_basis(basis)
        else:
            filter_ = SubbandFilter(self.plan, basis, old.n_carriers, self.array_shape)
            learner = self._schedule.learner
            if isinstance(old, SubbandFilter) and old.shape == filter_.shape and learner:
                self._interrupt()
                filter_.take_over(old)
                self._filter = filter_
                self._schedule.use_cells(filter_)
                self._relearn()
            else:
                self._use(filter_, Learner(filter_, self.array_shape, self.has_memory))
        filter_.use_pilots(self.plan, levels)
        if new_noise and self._schedule.age:
            self._restart_learning(self.plan.active)

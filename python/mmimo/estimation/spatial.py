"""Space alone: users differ in the directions that they are heard from."""

import numpy as np
from numpy.typing import ArrayLike

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.estimation import covariance_filters as dense
from mmimo.estimation.adaptive.beam_filter import BeamFilter
from mmimo.estimation.adaptive.beams import to_beams
from mmimo.estimation.adaptive.covariances import CovarianceLearner
from mmimo.estimation.adaptive.filter import ChannelFilter
from mmimo.estimation.adaptive.learner import Learner
from mmimo.estimation.adaptive.model import ChannelModel
from mmimo.estimation.auto import BeamEstimator
from mmimo.plan import PilotPlan

FORMS: dict[str, type[dense.CovarianceFilter] | None] = {
    "beams": None,
    "full": dense.FullWeights,
    "joint": dense.JointLmmse,
}
# Frames between fits of the full covariances. The interval doubles from the first to the longest.
FIRST_REFRESH, LONGEST_REFRESH = 128, 1024


class SpatialEstimator(BeamEstimator):
    """Estimates each frame by itself, from each user's spatial covariance.

    Args:
        form: "beams" is one LMMSE filter for each DFT beam, and the fast one. "full" is the
            paper's (7) with an M x M ``W_k``. "joint" is the LMMSE estimate from all of Y.
        covariances: R_k = E h_k h_k^H with the gain in it, (K, M, M). None learns them; "full"
            and "joint" then take over from "beams" after 128 frames, and need pilots that
            identify the gains.
    """

    has_memory = False
    needs_hopping = False

    def __init__(
        self,
        plan: PilotPlan,
        n_antennas: int,
        *,
        array_shape: tuple[int, int] | None = None,
        form: str = "beams",
        covariances: ArrayLike | None = None,
    ) -> None:
        super().__init__(plan, n_antennas, array_shape=array_shape)
        self._form = FORMS[checks.choice("form", form, FORMS)]
        if self._form is not None or covariances is not None:
            _check_size(plan, self.n_antennas, form)
        self._given = None
        if covariances is not None:
            self._given = dense.checked_covariances(covariances, plan.n_users, self.n_antennas)

    def reset(self) -> None:
        super().reset()
        self._forget_covariances()

    def set_plan(self, plan: PilotPlan) -> None:
        super().set_plan(plan)
        self._forget_covariances()
        if self._given is not None:
            self.reset()

    def _forget_covariances(self) -> None:
        self._dense: dense.CovarianceFilter | None = None
        self._covariances: CovarianceLearner | None = None
        self._refresh = self._until_refresh = FIRST_REFRESH

    def _start(self, n_carriers: int) -> tuple[ChannelFilter, Learner | None]:
        if self._given is None:
            return super()._start(n_carriers)
        half = to_beams(self._given, self.array_shape).conj().swapaxes(1, 2)
        power = np.einsum("kmm->km", to_beams(half, self.array_shape)).real
        power = np.maximum(power, 1e-9 * power.mean(axis=1, keepdims=True))
        model = ChannelModel.memoryless(power / self.plan.gains[:, None])
        return BeamFilter(self.plan, model, n_carriers, self.array_shape), None

    def _estimate(
        self,
        Y: np.ndarray,
        first_frame: int,
        data: np.ndarray | None,
        h: np.ndarray,
        error_var: np.ndarray,
    ) -> None:
        if self._form is None:
            super()._estimate(Y, first_frame, data, h, error_var)
        elif self._given is not None:
            self._dense = self._dense or self._form(self.plan, self._given)
            self._apply_dense(Y, first_frame, h, error_var)
        else:
            done = 0
            while done < len(Y):
                covariances = self._refresh_if_due(self._form)
                part = slice(done, min(done + self._until_refresh, len(Y)))
                super()._estimate(Y[part], first_frame + done, data, h[part], error_var[part])
                self._apply_dense(Y[part], first_frame + done, h[part], error_var[part])
                covariances.add(Y[part])
                self._until_refresh -= part.stop - done
                done = part.stop

    def _refresh_if_due(self, form: type[dense.CovarianceFilter]) -> CovarianceLearner:
        if self._covariances is None:
            self._covariances = CovarianceLearner(self.plan, self.array_shape)
        if not self._until_refresh and self._filter is not None:
            relative = self._covariances.fit(self._filter.model.power)
            self._dense = form(self.plan, relative * self.plan.gains[:, None, None])
            self._until_refresh = self._refresh
            self._refresh = min(2 * self._refresh, LONGEST_REFRESH)
        return self._covariances

    def _apply_dense(self, Y: np.ndarray, first: int, h: np.ndarray, error_var: np.ndarray) -> None:
        if self._dense is not None:
            estimate = self._dense.apply(Y.reshape(-1, *Y.shape[2:])).reshape(h.shape)
            h[...] = estimate * self.plan.rotations_from(first, len(Y))[:, None, None]
            error_var[...] = self._dense.error_var


def _check_size(plan: PilotPlan, n_antennas: int, form: str) -> None:
    if plan.n_users * n_antennas**2 > dense.MAX_COVARIANCE_ELEMENTS:
        raise InputError(
            f"{plan.n_users} covariances of {n_antennas} antennas are over the limit of "
            f"{dense.MAX_COVARIANCE_ELEMENTS} elements; let form 'beams' learn its powers"
        )
    if form == "joint" and n_antennas * plan.n_pilots > dense.MAX_JOINT_SIZE:
        raise InputError(
            f"form is 'joint', and antennas times pilots is {n_antennas * plan.n_pilots}; "
            f"the limit is {dense.MAX_JOINT_SIZE}. Use form 'beams'"
        )

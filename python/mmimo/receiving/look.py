"""One closer look, as a job that shares nothing with the monitor and can run beside it."""

from collections.abc import Mapping
from concurrent.futures import Future, wait
from dataclasses import dataclass

import numpy as np

from mmimo.core.threads import in_background
from mmimo.estimation import Estimator, make_estimator
from mmimo.plan import PilotPlan
from mmimo.receiving.diagnosis import Diagnosis
from mmimo.receiving.quiet import QuietSamples
from mmimo.receiving.snapshot import KeptFrame, Snapshot
from mmimo.receiving.statistics import ignoring_float_errors

# The samples of a live radio wait so long for a look. It is a tenth of the default ``max_delay``.
PATIENCE_SECONDS = 0.01


class SingleFrameEstimates:
    """Gives the LMMSE estimate, (S, M, K), from one frame's (S, M, N) pilots of any ports."""

    def __init__(self, plan: PilotPlan) -> None:
        self._plan = plan
        self._estimators: dict[int, Estimator] = {}

    def __call__(self, frame_index: int, pilots: np.ndarray) -> np.ndarray:
        n_ports = pilots.shape[1]
        if n_ports not in self._estimators:
            self._estimators[n_ports] = make_estimator(self._plan, n_ports)
        return self._estimators[n_ports].estimate(pilots[None], frame_index).h[0]


@dataclass(frozen=True)
class Look:
    """``profile`` is the monitor's. The fields from ``bits`` on are for ``Diagnosis.examine``."""

    diagnosis: Diagnosis
    plan: PilotPlan
    quiet: QuietSamples
    kept: list[KeptFrame]
    profile: np.ndarray | None
    bits: int | None
    estimates: SingleFrameEstimates
    left_out: Mapping[int, str]
    doubt: float

    @ignoring_float_errors
    def take(self) -> Diagnosis | None:
        """None for samples so wild that the algebra fails. Those are named by their level."""
        diagnosis = self.diagnosis
        diagnosis.left_out = dict(self.left_out)
        try:
            if self.quiet:
                diagnosis.listen(self.quiet, has_residual=self.profile is not None)
            if self.kept and self.profile is not None:
                bands = diagnosis.whitening.bands
                snapshot = Snapshot.of(self.kept, self.plan, bands, self.profile)
                diagnosis.left_out = {}
                diagnosis.examine(snapshot, self.bits, self.estimates, self.left_out, self.doubt)
        except np.linalg.LinAlgError:
            return None
        return diagnosis

    def start(self, live: bool) -> Future[Diagnosis | None]:
        """The result is there on return, unless ``live`` and it takes too long."""
        if live:
            future = in_background(self.take)
            wait([future], PATIENCE_SECONDS)
        else:
            future = Future()
            future.set_result(self.take())
        return future

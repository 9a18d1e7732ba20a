"""Y in, H out."""

from typing import Any

import numpy as np

from mmimo.blocks.receive.receiver_block import ReceiverBlock, receive_into
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.estimation import Estimator
from mmimo.estimation.registry import ESTIMATORS
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.receiving.receiver import Receiver


class channel_estimator(ReceiverBlock):
    """Estimates the channel of each frame. ``method`` and ``options`` are ``make_estimator``'s.

    Inputs: Y (M, N); optionally the uplink data (M, T), if the frame has any; optionally the
    gatherer's quiet samples. With those the error variance is measured, and faults are named.
    Outputs: H (M, K); optionally the error variance per antenna, (K,) float; optionally H as
    predicted for the middle of the frame's downlink, which is H itself for methods without memory.

    Args:
        live: never wait for what is learned in the background, but report it as late.
        workers: threads. None takes the cores that the process may use.
    """

    def __init__(
        self,
        plan: PilotPlan,
        frame: FrameFormat,
        n_antennas: int,
        method: str = "lmmse",
        *,
        live: bool = False,
        workers: int | None = None,
        **options: Any,
    ) -> None:
        receiver = Receiver(plan, frame, n_antennas, method, None, **options)
        receiver.set_live(checks.flag("live", live))
        least_inputs = 2 if receiver.estimator.uses_data else 1
        super().__init__(receiver, [], workers, min_inputs=least_inputs, min_outputs=1)
        self._has_data = frame.n_uplink > 0

    @property
    def estimator(self) -> Estimator:
        return self.receiver.estimator

    @property
    def method(self) -> str:
        return self.receiver.estimator_method

    def set_method(self, method: str) -> None:
        """Starts anew with another estimator, from the next frame on."""
        if ESTIMATORS[checks.choice("method", method, ESTIMATORS)].uses_data and not self._has_data:
            raise InputError(f"method {method!r} needs uplink data on the second input")
        self.receiver.set_estimator(method)

    def begin(self) -> None:
        super().begin()
        self._has_data = len(self._readers) > 1 and self.receiver.frame.n_uplink > 0

    def process_frames(
        self, first: int, inputs: list[np.ndarray], outputs: list[np.ndarray]
    ) -> None:
        self.receiver.detector.sparing = len(outputs) == 1
        list(
            receive_into(
                self, self.receiver, self.received(first, inputs), self.plans.plan, outputs
            )
        )

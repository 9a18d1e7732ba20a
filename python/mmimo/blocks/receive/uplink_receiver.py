"""The station's whole receive side."""

from typing import Any

from mmimo.blocks.base.block import Block
from mmimo.blocks.base.hierarchy import Hierarchy
from mmimo.blocks.base.wires import OneWire
from mmimo.blocks.receive.adaptive_receiver import adaptive_receiver
from mmimo.blocks.receive.frame_receiver import sample_receiver, symbol_streamer
from mmimo.blocks.receive.framing import MAX_DELAY, Framing
from mmimo.core import checks
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.receiving.detector import RECEIVER_DETECTORS
from mmimo.receiving.receiver import Receiver


class uplink_receiver(Hierarchy):
    """What ``frame_gatherer``, ``channel_estimator`` and ``uplink_detector`` do, in one pass.

    Inputs: M sample streams. Outputs: K streams of unit-power data symbols. Then, each optional:
    the measured SINR, (K,) float; H (M, K); its error variance, (K,) float; H predicted for the
    downlink; each subcarrier's SINR, as S items of (K,) float for each frame.

    Args:
        detector: "mmse", "zf", "mrc", or "irc": MMSE with the measured covariance of noise and
            interference, which also leaves faulty ports out.
        constellation: of the users' data. With it the SINR is also measured on the symbols.
        track_phase: follows each user's frequency offset through the frame, for any square QAM.
        timing, full_scale, sample_rate, sample_format, live, max_delay: the gatherer's.
        workers: threads, which do not change the results. None takes the cores that the process
            may use.
        adapt: builds in a ``pilot_controller``. ``plan`` is then an output, and ``ack`` an input.
            Without it, ``plan`` is an input.
        one_wire: True puts the antennas on one wire, as a vector, and the users on another.
            "antennas" or "users" does so for one side. Later ports move up. All our blocks take it.
        options: the estimator's.

    Attributes:
        controller: with ``adapt`` it has the ``plan`` and ``set_active`` of a ``pilot_controller``.
    """

    def __init__(
        self,
        plan: PilotPlan,
        frame: FrameFormat,
        n_antennas: int,
        estimator: str = "lmmse",
        detector: str = "mmse",
        *,
        timing: str = "start",
        full_scale: float | None = None,
        sample_rate: float | None = None,
        sample_format: str = "fc32",
        live: bool | None = None,
        max_delay: float = MAX_DELAY,
        adapt: bool = False,
        constellation: str | None = None,
        track_phase: bool = False,
        workers: int | None = None,
        one_wire: OneWire = False,
        **options: Any,
    ) -> None:
        checks.choice("detector", detector, RECEIVER_DETECTORS)
        options |= {"constellation": constellation, "track_phase": track_phase}
        self._receiver = Receiver(plan, frame, n_antennas, estimator, detector, **options)
        stream = full_scale, sample_rate, sample_format, live, max_delay
        framing = Framing(frame, n_antennas, timing, *stream, workers, one_wire)
        adapts = checks.flag("adapt", adapt)
        receiving = (adaptive_receiver if adapts else sample_receiver)(framing, self._receiver)
        outputs, parts = self._outputs_of(receiving)
        super().__init__(framing.ports, [part.output_wiring.ports[port] for part, port in outputs])
        for antenna in range(framing.n_antennas):
            self.connect((self, antenna), (receiving, antenna))
        for part in parts:
            for port in range(2):
                self.connect((receiving, port), (part, port))
        for port, output in enumerate(outputs):
            self.connect(output, (self, port))
        self.share_status(receiving, *parts)
        self.controller = receiving if isinstance(receiving, adaptive_receiver) else None
        self.share_input("ack" if adapts else "plan", receiving)
        if adapts:
            self.share_outputs(receiving, "plan")

    def _outputs_of(
        self, receiving: sample_receiver
    ) -> tuple[list[tuple[Block, int]], list[Block]]:
        """The block and port behind each output; and the blocks that take symbols and SINR."""
        n_users, framing = self._receiver.plan.n_users, receiving.framing
        streaming = symbol_streamer(framing.frame, n_users, framing.one_wire)
        outputs: list[tuple[Block, int]] = [(streaming, port) for port in range(n_users + 1)]
        outputs += [(receiving, 2), (receiving, 3), (receiving, 4), (streaming, n_users + 1)]
        return outputs, [streaming]

    def set_estimator(self, method: str) -> None:
        self._receiver.set_estimator(method)

    def set_detector(self, method: str) -> None:
        self._receiver.set_detector(method)

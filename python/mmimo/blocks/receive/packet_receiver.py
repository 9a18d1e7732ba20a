"""The station's whole receive side, from samples to packets."""

import os
from typing import Any

from gnuradio import blocks
from mmimo.blocks.base.block import Block
from mmimo.blocks.base.hierarchy import Hierarchy
from mmimo.blocks.base.wires import OneWire, shares_wire
from mmimo.blocks.receive.frame_decoder import frame_decoder
from mmimo.blocks.receive.frame_receiver import sample_receiver
from mmimo.blocks.receive.uplink_receiver import uplink_receiver
from mmimo.blocks.streams.codec import fec_codec
from mmimo.core import checks
from mmimo.estimation.registry import ESTIMATORS
from mmimo.frame import FrameFormat
from mmimo.link.constellations import CONSTELLATIONS
from mmimo.packets.codec import Codec
from mmimo.packets.decoder import PacketDecoder
from mmimo.packets.superframe import MIN_SYMBOLS
from mmimo.plan import PilotPlan
from mmimo.setting import check_plan_fits

# An offset of 0.1 cycles a frame then leaks 33 dB under each pilot, which 64-QAM begins to feel.
LEAKY_PILOT_SHARE = 0.12


class receiver_of_frames(uplink_receiver):
    """It has the one pass's outputs: whole frames of symbols and SINR, and the estimates."""

    def _outputs_of(
        self, receiving: sample_receiver
    ) -> tuple[list[tuple[Block, int]], list[Block]]:
        return [(receiving, port) for port in range(len(receiving.output_wiring.ports))], []


class packet_receiver(Hierarchy):
    """What ``uplink_receiver`` and ``packet_decoder`` do. Each user's header names its scheme.

    Inputs: M sample streams. Stream outputs, each optional, as in ``uplink_receiver``: the SINR;
    H; its error variance; H predicted for the downlink.

    Message outputs: ``pdus``, with user, frame_index, sinr_db, sequence and mcs; ``feedback``, for
    senders with ``mcs="auto"``; ``status``. ``plan`` and ``ack`` are those of ``uplink_receiver``.

    Args:
        track_phase: follows each user's phase through the frame, with its own constellation.
        save_to: also writes each user's packets to a file, such as "received_{user}.bin".
        codec: the senders' code, if it is not the usual one.
        workers: threads, which share the users' decoding too. None takes the usable cores.
        options: those of ``uplink_receiver``. Only "data_aided" needs a ``constellation``.

    Attributes:
        links: for each user ``n_packets``, ``n_bytes`` and ``n_lost``.
    """

    def __init__(
        self,
        plan: PilotPlan,
        frame: FrameFormat,
        n_antennas: int,
        estimator: str = "auto",
        detector: str = "irc",
        *,
        track_phase: bool = True,
        save_to: str | os.PathLike[str] | None = None,
        codec: Codec | None = None,
        workers: int | None = None,
        one_wire: OneWire = False,
        **options: Any,
    ) -> None:
        options["one_wire"] = "antennas" if shares_wire(one_wire, "antennas") else False
        if options.get("constellation") is not None:
            checks.choice("constellation", options["constellation"], CONSTELLATIONS)
            if not ESTIMATORS[checks.choice("estimator", estimator, ESTIMATORS)].uses_data:
                del options["constellation"]  # the headers name it, and idle frames have their own
        options["track_phase"] = track_phase and _pilots_leak(plan, frame)
        receiver = receiver_of_frames(
            plan, frame, n_antennas, estimator, detector, workers=workers, **options
        )
        codec = fec_codec() if codec is None else codec
        packets = PacketDecoder(frame, range(plan.n_users), codec, track_phase=track_phase)
        decoder = frame_decoder(frame, packets, save_to, workers)
        outputs = [(decoder, 0), (receiver, 2), (receiver, 3), (receiver, 4)]
        ports = decoder.output_wiring.ports + receiver.output_wiring.ports[2:]
        super().__init__(receiver.input_wiring.ports, ports)
        self._receiver, self.links, self.controller = receiver, packets.links, receiver.controller

        for antenna in range(int(n_antennas)):
            self.connect((self, antenna), (receiver, antenna))
        for port in range(2):
            self.connect((receiver, port), (decoder, port))
        for port, output in enumerate(outputs):
            self.connect(output, (self, port))
        self.connect(decoder, blocks.null_sink(ports[0].item_bytes))
        self.share_status(receiver, decoder)
        self.share_outputs(decoder, "pdus", "feedback")
        if self.controller is None:
            self.share_input("plan", receiver)
        else:
            self.share_input("ack", receiver)
            self.share_outputs(receiver, "plan")

    def set_estimator(self, method: str) -> None:
        self._receiver.set_estimator(method)

    def set_detector(self, method: str) -> None:
        self._receiver.set_detector(method)


def _pilots_leak(plan: PilotPlan, frame: FrameFormat) -> bool:
    """Whether the detector should follow the phases too, before the headers are known.

    Only it can undo what a frequency offset does to long orthogonal pilots. It has to guess each
    user's constellation, which takes time and enough symbols.
    """
    check_plan_fits(plan, frame)
    orthogonal = not plan.wideband and 1 < plan.n_users <= plan.n_pilots
    long = frame.n_pilots * frame.symbol_samples > LEAKY_PILOT_SHARE * frame.n_samples
    return orthogonal and long and frame.n_uplink * frame.n_carriers >= MIN_SYMBOLS

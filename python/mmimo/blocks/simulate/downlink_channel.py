"""The air from the M antennas back to the K users."""

import numpy as np

from mmimo.blocks.base.wires import OneWire, antenna_ports, user_ports
from mmimo.blocks.simulate.patient_reader import PatientReader
from mmimo.blocks.streams.frame_ports import channel_port
from mmimo.blocks.streams.frame_sender import FrameSender
from mmimo.blocks.streams.frames import FrameReader
from mmimo.blocks.streams.sample_reader import SampleReader
from mmimo.channels import ChainMismatch
from mmimo.channels.front_end import FrontEnd
from mmimo.channels.mismatch import checked_mismatch
from mmimo.core.kernel import native
from mmimo.frame import FrameFormat
from mmimo.link.detection import as_batch
from mmimo.link.downlink import downlink_frames
from mmimo.plan import PilotPlan
from mmimo.setting import check_antennas, check_plan_fits
from mmimo.waveform.ofdm import demodulate

DOWNLINK_NOISE = 1


class downlink_channel(FrameSender):
    """User k receives sum_m H_mk (transmit_m / receive_m) x_m + noise, in the downlink part.

    Inputs: M continuous sample streams; the true H of ``array_channel``, (M, K). Its
        ``downlink_h`` output serves too, and includes the channel's ageing since the pilots.
    Outputs: K sample streams. With OFDM, H acts on each subcarrier, and on the beacon as its mean.

    Args:
        noise_var: at the users; by default the plan's.
        mismatch: the same ``ChainMismatch`` that ``array_channel`` has.
    """

    def __init__(
        self,
        plan: PilotPlan,
        frame: FrameFormat,
        n_antennas: int,
        *,
        noise_var: float | None = None,
        mismatch: ChainMismatch | None = None,
        seed: int = 0,
        one_wire: OneWire = False,
    ) -> None:
        check_plan_fits(plan, frame)
        n_antennas = check_antennas(n_antennas, frame)
        chains = checked_mismatch(mismatch, n_antennas)
        noise_var = plan.noise_var if noise_var is None else noise_var
        self._front_end = FrontEnd(noise_var, seed, DOWNLINK_NOISE)
        self._frame, self._ratios = frame, (chains.transmit / chains.receive).astype(np.complex64)
        inputs = [
            *antenna_ports(n_antennas, one_wire),
            channel_port(frame, n_antennas, plan.n_users),
        ]
        super().__init__(inputs, user_ports(plan.n_users, one_wire), frame.n_samples)

    def set_noise_var(self, noise_var: float) -> None:
        self._front_end.set_noise_var(noise_var)

    def make_readers(self, n_inputs: int) -> list[FrameReader]:
        span = self._frame.beacon_start, self._frame.downlink_end
        # A larger buffer for the wire would be as many items larger for H.
        pieces = self.input_wiring.has_lanes
        sent = SampleReader(self.gateway, range(n_inputs - 1), self._length, span, in_pieces=pieces)
        return [sent, PatientReader(self.gateway, n_inputs - 1)]

    def make_frames(
        self, first: int, inputs: list[np.ndarray], extras: list[np.ndarray]
    ) -> np.ndarray:
        frame, (sent, h) = self._frame, inputs
        channel = h.reshape(len(h), -1, *h.shape[-2:]).swapaxes(2, 3) * self._ratios
        beacon, samples = np.split(sent, [frame.downlink_start - frame.beacon_start], axis=2)
        symbols = np.empty((*channel.shape[:3], frame.n_downlink), np.complex64)
        if symbols.size:
            native.multiply(*map(as_batch, (channel, demodulate(frame, samples), symbols)))
        frames = downlink_frames(frame, symbols)
        if frame.beacon:
            frames[..., frame.beacon_start : frame.downlink_start] = channel.mean(axis=1) @ beacon
        return self._front_end.apply(first, frames)

"""One user's receiver."""

import numpy as np

from mmimo.blocks.base.buffers import SAMPLES
from mmimo.blocks.streams.frame_sender import FrameSender
from mmimo.blocks.streams.frames import FrameReader
from mmimo.blocks.streams.sample_reader import SampleReader
from mmimo.core import checks
from mmimo.core.limits import MAX_USERS
from mmimo.frame import FrameFormat
from mmimo.link.constellations import bits_per_symbol
from mmimo.link.downlink import check_downlink, receive_downlink


class downlink_receiver(FrameSender):
    """Learns its gain from each frame's training symbols, and puts out unit-power data symbols.

    The input is whole frames, as from ``downlink_channel`` or the second output of
    ``synced_injector``: the first sample, and any with a ``frame_index`` tag, starts a frame.

    ``track_phase`` follows a frequency offset through the data, by decisions on ``constellation``,
    or without one on the likeliest of QPSK, 16-QAM and 64-QAM.
    """

    patience_seconds = None

    def __init__(
        self,
        frame: FrameFormat,
        user: int,
        *,
        constellation: str | None = None,
        track_phase: bool = False,
    ) -> None:
        check_downlink(frame)
        self._frame, self._user = frame, checks.integer("user", user, 0, MAX_USERS - 1)
        self._bits = None if constellation is None else bits_per_symbol(constellation)
        self._track_phase = checks.flag("track_phase", track_phase)
        super().__init__([SAMPLES], [SAMPLES], frame.n_downlink_data * frame.n_carriers)
        self.reserve_input(2 * frame.n_samples)

    def make_readers(self, n_inputs: int) -> list[FrameReader]:
        span = self._frame.downlink_start, self._frame.downlink_end
        return [SampleReader(self.gateway, range(1), self._frame.n_samples, span)]

    def make_frames(
        self, first: int, inputs: list[np.ndarray], extras: list[np.ndarray]
    ) -> np.ndarray:
        return receive_downlink(self._frame, self._user, inputs[0], self._track_phase, self._bits)

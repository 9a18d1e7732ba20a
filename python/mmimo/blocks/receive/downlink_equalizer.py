"""One user's received frames in, its symbols and their SINR out."""

import numpy as np
from scipy.signal import lfilter

from mmimo.blocks.base.buffers import SAMPLES
from mmimo.blocks.receive.symbol_sender import SymbolSender
from mmimo.blocks.streams.frames import FrameReader
from mmimo.blocks.streams.sample_reader import SampleReader
from mmimo.frame import FrameFormat
from mmimo.link.downlink import equalize_downlink

# The noise is averaged over about so many training symbols, which know it to 0.4 dB.
NOISE_SYMBOLS = 128


class downlink_equalizer(SymbolSender):
    """A ``downlink_receiver`` with the outputs of a detector, for a ``packet_decoder``."""

    patience_seconds = None

    def __init__(self, frame: FrameFormat, user: int) -> None:
        super().__init__([SAMPLES], frame, 1, one_wire=False, n_times=frame.n_downlink_data)
        self._frame, self._user = frame, user
        self._memory = max(1 - (frame.n_training or 0) * frame.n_carriers / NOISE_SYMBOLS, 0)
        self.reserve_input(2 * frame.n_samples)

    def make_readers(self, n_inputs: int) -> list[FrameReader]:
        span = self._frame.downlink_start, self._frame.downlink_end
        return [SampleReader(self.gateway, range(1), self._frame.n_samples, span)]

    def begin(self) -> None:
        super().begin()
        self._state = np.zeros((2, 1))

    def detect_frames(self, first: int, inputs: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        symbols, power, noise = equalize_downlink(self._frame, self._user, inputs[0])
        usable = np.isfinite(noise)
        terms = np.array([np.where(usable, noise, 0), usable])
        (total, weight), self._state = lfilter([1], [1, -self._memory], terms, zi=self._state)
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            sinr = (power * (weight / total)[:, None, None]).astype(np.float32)
        return symbols.reshape(len(symbols), 1, -1, self._frame.n_carriers), sinr

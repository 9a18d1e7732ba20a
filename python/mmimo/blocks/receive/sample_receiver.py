"""The one pass from the ports' buffers to a ``Receiver``."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mmimo.blocks.base.buffers import Port, Work, frames_per_buffer
from mmimo.blocks.receive.frame_cutter import FrameCutter
from mmimo.blocks.receive.framing import Framing
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.receiving.detector import Received
from mmimo.receiving.receiver import Receiver
from mmimo.waveform.fft_window import Placed
from mmimo.waveform.noise import quiet_span
from mmimo.waveform.ofdm import carriers_last

# The samples of one work call. What is made of them should still be in the cache when it is used.
BATCH_BYTES = 12 << 20
MOST_FRAMES = 256
# Large frames leave the cache anyway. If a few of them are waiting, they are taken together, since
# the Python around the kernels is what no second core can share. Four take a third off that share
# on the 20 MHz frame, whose samples then just fit this many bytes.
FEW_FRAMES, FEW_FRAMES_BYTES = 4, 64 << 20


def few_frames(frame: FrameFormat, n_antennas: int, n_users: int) -> int:
    """How many frames the buffers must let one work call take.

    The inputs grow with the antennas and the outputs with the users, so the larger number counts.
    """
    frame_bytes = 8 * max(n_antennas, n_users) * frame.n_samples
    return min(max(FEW_FRAMES_BYTES // frame_bytes, 1), FEW_FRAMES)


class SampleReceiver(FrameCutter):
    """Waits until a frame is whole, and demodulates it from where it lies into its own memory."""

    def __init__(
        self, framing: Framing, receiver: Receiver, outputs: Sequence[Port], **optional: Any
    ) -> None:
        super().__init__(framing, receiver.plan, outputs, **optional)
        frame, n_antennas = framing.frame, framing.n_antennas
        self.receiver, self.on_live = receiver, receiver.set_live
        self._few = few_frames(frame, n_antennas, receiver.plan.n_users)
        cached = BATCH_BYTES // (8 * n_antennas * frame.uplink_end)
        self._batch = min(max(cached, self._few), MOST_FRAMES)
        self.reserve_input(self._few * frame.n_samples)
        self._pilots = receiver.empty_pilots(self._batch)
        self._data = carriers_last(self._batch, frame.n_carriers, n_antennas, frame.n_uplink)
        if outputs:
            self.reserve_output(frames_per_buffer(list(outputs)))

    def take_frames(self, received: Received, plan: PilotPlan, done: int) -> None:
        """``done`` frames have come before these in this work call."""
        raise NotImplementedError

    def admits(self, placed: Placed, pilots: np.ndarray) -> bool:
        """Whether these frames go on to ``take_frames``."""
        return True

    def begin(self) -> None:
        super().begin()
        assert self.plans is not None
        self.receiver.plan = self.plans.plan
        self.receiver.restart()

    def later_spans(self, advance: int) -> list[tuple[int, int]]:
        quiet = quiet_span(self.frame, advance)
        return [(self.frame.pilot_start, self.frame.uplink_end), *([quiet] if quiet else [])]

    def room(self) -> int:
        return self._space - self._done_frames

    def retuned(self) -> None:
        self.receiver.reset()

    def process(self, work: Work) -> None:
        self._space = min(work.space, self._batch) if work.outputs else self._batch
        self._done_frames = 0
        super().process(work)
        for port in range(len(work.outputs)):
            self.gateway.produce(port, self._done_frames)

    def take_rest(self, placed: Placed) -> None:
        frame, count = self.frame, placed.found.n_frames
        pilots, data = self._pilots[:count], self._data[:count]
        if frame.fft_size is None:
            self.read_symbols(placed, frame.pilot_start, pilots)
            self.read_symbols(placed, frame.uplink_start, data[:, 0])
            self._receive(placed, pilots, data, None)
            return
        await_data = self.read_uplink(placed, pilots, data)
        try:
            self._receive(placed, pilots, data, await_data)
        finally:
            await_data()

    def _receive(
        self,
        placed: Placed,
        pilots: np.ndarray,
        data: np.ndarray,
        await_data: Callable[[], None] | None,
    ) -> None:
        frame, found, count = self.frame, placed.found, placed.found.n_frames
        if not self.admits(placed, pilots):
            return
        quiet, heard = None, self.receiver.detector.monitor.hears(count)
        if heard and (span := quiet_span(frame, placed.advance)):
            quiet = np.empty((count, self.framing.n_antennas, span[1] - span[0]), np.complex64)
            self.read_samples(found, span[0], quiet)
        assert self.plans is not None
        pilots = pilots if frame.fft_size else pilots[:, None]
        received = Received(found.first, pilots, data, quiet, None, await_data)
        self.take_frames(received, self.plans.plan, self._done_frames)
        self._done_frames += count

"""One user's transmitter."""

import numpy as np
import pmt

from mmimo import checks
from mmimo.blocks.runtime.block import Block
from mmimo.blocks.runtime.buffers import SAMPLES, Work
from mmimo.blocks.runtime.frames import FRAME_INDEX
from mmimo.blocks.runtime.plan_follower import PlanFollower
from mmimo.blocks.runtime.sample_writer import SampleWriter
from mmimo.frame import FrameFormat
from mmimo.limits import MAX_FRAME_INDEX
from mmimo.plan import PilotPlan
from mmimo.setting import check_plan_fits
from mmimo.waveform.uplink import uplink_frames


class pilot_injector(Block):
    """Builds the frames of one user: its pilot, then its data at the same power per symbol."""

    def __init__(
        self, plan: PilotPlan, frame: FrameFormat, user: int, *, n_frames: int = 0
    ) -> None:
        check_plan_fits(plan, frame)
        user = checks.integer("user", user, 0, plan.n_users - 1)
        n_frames = checks.integer("n_frames", n_frames, 0, MAX_FRAME_INDEX)
        super().__init__([SAMPLES] if frame.n_uplink else [], [SAMPLES])
        self._frame, self._user = frame, user
        self._n_frames = n_frames or MAX_FRAME_INDEX
        self._n_symbols = frame.n_uplink * frame.n_carriers
        self._plans = PlanFollower(self, plan)
        self.reserve_input(self._n_symbols + 1)

    def begin(self) -> None:
        self._plans.begin()
        self._writer = SampleWriter(self.gateway, 1)
        self._writer.tag(FRAME_INDEX, pmt.from_uint64(0))
        self._next = 0

    def needs(self, n_inputs: int) -> list[int]:
        return [0 if self._writer.pending else self._n_symbols] * n_inputs

    def process(self, work: Work) -> None:
        count = self._writer.frames_wanted(work, self._frame.n_samples)
        count = min(count, self._n_frames - self._next)
        if self._n_symbols:
            count = min(count, work.available[0] // self._n_symbols)
        if count:
            count = self._plans.advance(self._next, count)
            used = count * self._n_symbols
            data = (work.input(0)[:used] if used else np.empty(0)).reshape(count, self._n_symbols)
            frames = uplink_frames(self._plans.plan, self._frame, self._user, self._next, data)
            self._writer.queue(frames[:, None])
            self._next += count
            self.gateway.consume_each(used)
        self._writer.flush(work)
        if self._next == self._n_frames and not self._writer.pending:
            self.finish()

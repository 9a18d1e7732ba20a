"""What the users' transmitters share: the plan, the data input and the back-off."""

import math

import numpy as np

from mmimo.blocks.base.block import Block
from mmimo.blocks.base.buffers import SAMPLES
from mmimo.blocks.base.sample_formats import sample_port
from mmimo.blocks.streams.plan_follower import PlanFollower
from mmimo.blocks.transmit.burst_writer import output_full_scale
from mmimo.blocks.transmit.data_feed import DataFeed
from mmimo.blocks.transmit.symbol_feed import SymbolFeed
from mmimo.core import checks
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.setting import check_plan_fits
from mmimo.waveform.backoff import backoff, uplink_peak
from mmimo.waveform.uplink import uplink_frames


class UserBlock(Block):
    """The data input comes last. A block that ``listens`` has a sample input before it, and an
    optional second output.

    A subclass sets ``feed`` in its constructor.
    """

    has_data_input = True
    feed: DataFeed

    def __init__(
        self,
        plan: PilotPlan,
        frame: FrameFormat,
        user: int,
        full_scale: float | None,
        *,
        wait_for_plan: bool,
        sample_format: str,
        listens: bool = False,
    ) -> None:
        check_plan_fits(plan, frame)
        user = checks.integer("user", user, 0, plan.n_users - 1)
        radio = sample_port(sample_format)
        full_scale = output_full_scale(full_scale, radio)
        inputs = [radio] * listens + [SAMPLES] * (self.has_data_input and frame.n_uplink > 0)
        super().__init__(inputs, [radio] + [SAMPLES] * listens, min_outputs=1)
        self._frame, self._user, self._data_port = frame, user, int(listens)
        self.n_symbols = frame.n_uplink * frame.n_carriers
        # It stays the same under later plans, or the station would see every gain jump.
        self.scale = backoff(uplink_peak(plan, frame), full_scale)
        wait = checks.flag("wait_for_plan", wait_for_plan)
        self._plans = PlanFollower(self, plan, user=user, wait=wait)

    def set_active(self, on: bool) -> None:
        """Asks the station's controller to let this user join, or leave."""
        self._plans.request_active(on)

    def begin(self) -> None:
        self._plans.begin()
        self.feed.begin()
        if self.scale < 1:
            text = "samples are scaled down to stay within full scale"
            self.report("backoff", "info", text, gain_db=20 * math.log10(self.scale))

    def end(self) -> None:
        self.feed.end()

    def make_feed(self, grace: float | None, sample_rate: float | None) -> DataFeed:
        """``grace`` is as in ``SymbolFeed``."""
        if not self.n_symbols:
            return DataFeed()
        seconds = self._frame.n_samples / sample_rate if sample_rate else None
        return SymbolFeed(
            self, self._data_port, self._user, self.n_symbols, grace=grace, frame_seconds=seconds
        )

    def make_frames(self, first: int, count: int, length: int, n_left: int) -> np.ndarray:
        """The first ``length`` samples of up to ``count`` frames under one plan, (F, length)."""
        count = self._plans.advance(first, count)
        plan = self._plans.plan
        data = self.feed.take(first, count, active=plan.active[self._user], n_left=n_left)
        frames = uplink_frames(plan, self._frame, self._user, first, data, length)
        if self.scale < 1:
            frames *= np.float32(self.scale)
        return frames

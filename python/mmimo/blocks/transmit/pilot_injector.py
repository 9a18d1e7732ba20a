"""One user's transmitter."""

from collections.abc import Callable

from mmimo.blocks.base.buffers import Work
from mmimo.blocks.transmit.burst_writer import BurstWriter
from mmimo.blocks.transmit.frame_schedule import FrameSchedule
from mmimo.blocks.transmit.symbol_feed import pause_grace
from mmimo.blocks.transmit.user_block import UserBlock
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan


class pilot_injector(UserBlock):
    """Builds the frames of one user: its pilot, then its data at the same power per symbol.

    An idle user sends zeros and discards its data. Zeros fill up the data's last frame.

    Args:
        n_frames: how many frames to send; 0 for no end.
        first_frame: the index of the first frame.
        burst: send only the uplink part, with ``packet_len`` and ``tx_time`` tags. Frame f starts
            at device time f * n_samples / ``sample_rate``.
        start_time: no burst leaves before this device time, in seconds.
        clock: a function that gives the radio's time in seconds. Bursts then start from that time,
            and are made ``lead`` seconds before they leave.
        timing_advance: whole samples by which to send early. A station's controller adds its own.
        full_scale: scales the samples down to stay within it, by the same factor for all users.
        wait_for_plan: stay silent until a plan arrives on ``plan``. A user that joins a running
            station must, as the plan that it starts with may be out of date.
        pad_bursts: end each burst with up to 64 zeros of the guard, for radios that cut off a
            burst's last samples. The frame must have a guard.
        through_pauses: send pilots and zeros once the data is half of ``lead`` late, where it would
            otherwise wait. None does so if there is a ``clock``. With True, ``n_frames`` are sent
            even if the data ends before them.
        sample_format: "fc32", or "sc16" for a radio's pairs of int16. ``full_scale`` is then 1,
            unless it is less.

    Attributes:
        scale: that factor; the station sees the channel times it.
    """

    def __init__(
        self,
        plan: PilotPlan,
        frame: FrameFormat,
        user: int,
        *,
        n_frames: int = 0,
        first_frame: int = 0,
        burst: bool = False,
        sample_rate: float | None = None,
        start_time: float | None = None,
        clock: Callable[[], float] | None = None,
        lead: float = 0.1,
        timing_advance: int = 0,
        full_scale: float | None = None,
        wait_for_plan: bool = False,
        pad_bursts: bool = False,
        through_pauses: bool | None = None,
        sample_format: str = "fc32",
    ) -> None:
        super().__init__(
            plan, frame, user, full_scale, wait_for_plan=wait_for_plan, sample_format=sample_format
        )
        self._writer = BurstWriter(
            self,
            frame,
            (0, frame.uplink_end),
            burst=burst,
            sample_rate=sample_rate,
            timing_advance=timing_advance,
            full_scale=full_scale,
            pad_bursts=pad_bursts,
        )
        self._schedule = FrameSchedule(
            self,
            frame,
            self._writer,
            n_frames=n_frames,
            first_frame=first_frame,
            start_time=start_time,
            clock=clock,
            lead=lead,
        )
        self._outlasts_data = bool(through_pauses and n_frames)
        grace = pause_grace(through_pauses, lead / 2, None if clock is None else lead / 2)
        self.feed = self.make_feed(grace, sample_rate)
        self.reserve_input(self.n_symbols + 1)

    def begin(self) -> None:
        super().begin()
        self._writer.begin()
        self._schedule.begin()

    def needs(self, n_inputs: int) -> list[int]:
        return [0 if self._writer.pending else self.feed.needs] * n_inputs

    def process(self, work: Work) -> None:
        self.feed.open(work)
        # The clock is read only once there is something to send, as its first reading is the start.
        ready = not self._out_of_data and self.feed.offer(1)
        count = self.feed.offer(self._schedule.due(work)) if ready else 0
        while count:
            first = self._schedule.next
            frames = self.make_frames(first, count, self._writer.length, self._schedule.n_left)
            self._writer.correct_timing(self._plans.timing_correction)
            self._writer.queue(first, frames[:, None])
            self._schedule.made(len(frames))
            count -= len(frames)
        self.feed.close()
        self._writer.flush(work)
        if self._schedule.done or (self._out_of_data and not self._writer.pending):
            self.finish()

    @property
    def _out_of_data(self) -> bool:
        return self.feed.ended and not self._outlasts_data

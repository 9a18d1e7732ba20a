"""The base of the blocks that take the antennas' sample streams."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from mmimo.blocks.base.block import Block
from mmimo.blocks.base.buffers import Port, Work
from mmimo.blocks.base.paging import page_in_buffers
from mmimo.blocks.receive.framing import TIME_TAGS, Framing
from mmimo.blocks.receive.port_health import PortHealth
from mmimo.blocks.streams.plan_follower import PlanFollower
from mmimo.blocks.streams.port_clocks import PortClocks
from mmimo.blocks.streams.timing_watch import TimingWatch
from mmimo.core.checks import InputError
from mmimo.core.threads import in_background
from mmimo.plan import PilotPlan
from mmimo.setting import check_plan_fits
from mmimo.waveform.fft_window import Placed
from mmimo.waveform.frame_finder import FrameFinder
from mmimo.waveform.frame_timing import Found, retuned_frames
from mmimo.waveform.ofdm import UplinkDemodulator, demodulate_ports
from mmimo.waveform.pace import Pace

GAP = "frames were lost to a gap in the samples, as from a radio's overflow, or a missed preamble"
DROPPED = "frames were dropped, to bound the delay"
OVERLOAD = "the receiver is too slow for the radio; lower the sample rate, or give it more cores"


class FrameCutter(Block):
    """Finds the frames in the streams, and hands each to a subclass in two steps.

    Attributes:
        plans: holds the plan of the frames that were last found. None without a plan.
        on_live: called, in the block's thread, with whether the stream is known to be live.
    """

    patience_seconds = 1.0
    follower: type[PlanFollower] = PlanFollower

    def __init__(
        self, framing: Framing, plan: PilotPlan | None, outputs: Sequence[Port], **optional: Any
    ) -> None:
        if plan is not None:
            check_plan_fits(plan, framing.frame)
        super().__init__(framing.ports, outputs, **optional)
        self.framing, self.frame = framing, framing.frame
        self._period, self._pilot_start = self.frame.n_samples, self.frame.pilot_start
        self._uplink_end = self.frame.uplink_end
        self._demodulator = UplinkDemodulator(self.frame)
        self.plans = None if plan is None else self.follower(self, plan)
        self.on_live: Callable[[bool], None] = lambda live: None
        self._watch = TimingWatch(self, self.frame, framing.n_antennas, framing.timing)
        self.reserve_input(framing.half_buffer)

    @property
    def arrivals(self) -> dict[int, float]:
        """The latest delay of each user that is heard, in samples."""
        return self._watch.arrivals

    # For subclasses.

    def later_spans(self, advance: int) -> list[tuple[int, int]]:
        """The samples of a frame that ``take_rest`` reads, with the FFT window so advanced."""
        raise NotImplementedError

    def room(self) -> int:
        """How many more frames this work call can take."""
        raise NotImplementedError

    def retuned(self) -> None:
        """The next frame that is found starts a new channel."""

    def take_pilots(self, placed: Placed) -> None:
        """Called as soon as these frames' pilots are in."""

    def take_rest(self, placed: Placed) -> None:
        """Called once their ``later_spans`` are in, and before any later frame is found."""
        raise NotImplementedError

    def read_samples(self, found: Found, begin: int, out: np.ndarray) -> np.ndarray:
        """Fills ``out``, (F, M, length), from sample ``begin`` of each frame on."""
        self._clocks.read(self._starts(found, begin), out)
        return out

    def read_symbols(self, placed: Placed, begin: int, out: np.ndarray) -> np.ndarray:
        """Fills ``out``, (F, S, M, n) or without OFDM (F, M, n), and checks the samples."""
        found, starts = placed.found, self._starts(placed.found, begin + placed.lateness)
        if self.frame.fft_size is None:
            by_port, peaks = out, self._clocks.read(starts, out)
        else:
            by_port = peaks = demodulate_ports(
                self.frame,
                self._clocks.buffers,
                starts,
                out,
                advance=placed.advance,
                fractions=placed.fractions,
            )
        self._health.check_samples(found.first, by_port, peaks)
        if begin == self._pilot_start:
            self._health.check_silence(found.first, by_port)
        return out

    def read_uplink(
        self, placed: Placed, pilots: np.ndarray, data: np.ndarray
    ) -> Callable[[], None]:
        """``read_symbols`` for both, with OFDM. Call the result before the data is read, and in
        any case within this work call.
        """
        first, starts = (
            placed.found.first,
            self._starts(placed.found, self._pilot_start + placed.lateness),
        )
        window = placed.advance, placed.fractions
        pending = [self._demodulator.start(self._clocks.buffers, starts, pilots, data, *window)]
        peaks = pending[0].pilot_peaks
        self._health.check_samples(first, peaks, peaks)
        self._health.check_silence(first, peaks)

        def await_data() -> None:
            if pending:
                peaks = pending.pop().finish()
                self._health.check_samples(first, peaks, peaks)

        return await_data

    # For the base class.

    def begin(self) -> None:
        framing, n_antennas = self.framing, self.framing.n_antennas
        self.use_workers(framing.workers)
        if framing.live and framing.is_fast:
            page_in_buffers()  # no block works until all have begun
        elif framing.live:
            in_background(page_in_buffers)
        self._clocks = PortClocks(self, n_antennas, TIME_TAGS[framing.timing], framing.sample_rate)
        self._health = PortHealth(self, n_antennas, framing.full_scale)
        self._finder = FrameFinder(self.frame, n_antennas, framing.timing, self._watch.report_lock)
        self._pace = Pace(framing.max_delay, bool(framing.live))
        if self.plans is not None:
            self.plans.begin()
        self._watch.begin(None if self.plans is None else self.plans.plan)
        self._set_live(self._pace.live)
        spans = self.later_spans(0) + self.later_spans(self.frame.cp_len)
        self._rest_begin = min((span[0] for span in spans), default=0)
        self._rest_end = max((span[1] for span in spans), default=0)
        self._waiting: Placed | None = None  # its pilots are in, and its rest is still to come
        self._expected: int | None = None

    def end(self) -> None:
        self._watch.end()

    def needs(self, n_inputs: int) -> list[int]:
        return self._clocks.needs

    def process(self, work: Work) -> None:
        clocks = self._clocks
        self._health.check_flow(work, clocks)
        if clocks.open(work):
            self._drop_if_late()
            while self._cut() or self._release():
                pass
            self._health.check_clocks(clocks)
        clocks.close()

    def _cut(self) -> bool:
        if self._waiting is not None:
            first, start, _ = self._waiting.found
            if self._clocks.lo > start + self._rest_begin:
                self._report_lost(first, 1)
            elif self._clocks.hi >= start + self._end_of(self._waiting):
                self.take_rest(self._waiting)
            else:
                return False
            self._waiting = None
        runs = self._finder.locate(self._clocks, self.room())
        for run in runs:
            self._follow(run.found)
            for placed in self._alike(run):
                self._take(placed)
        return bool(runs)

    def _follow(self, found: Found) -> None:
        if self._expected is not None and found.first > self._expected:
            self._report_lost(self._expected, found.first - self._expected)
        self._expected = found.first + found.n_frames

    def _alike(self, run: Placed) -> Iterator[Placed]:
        """The run in parts that have one plan, and no retune but before their first frame."""
        first, start, left = run.found
        retunes = retuned_frames(self.frame, run.found, self._clocks.retunes)
        while left:
            if first in retunes:
                self.report("retune", "info", "a radio was retuned", frame_index=first)
                self._watch.restart()
                self.retuned()
            count = min([left, *(i - first for i in retunes if i > first)]) if retunes else left
            count = count if self.plans is None else self.plans.advance(first, count)
            yield run.at(Found(first, start, count))
            first, start, left = first + count, start + count * self._period, left - count

    def _take(self, placed: Placed) -> None:
        first, start, count = placed.found
        self.take_pilots(placed)
        if self.plans is not None:
            self._watch.note(placed.found, self.plans.plan, self._clocks)
        last = start + (count - 1) * self._period
        if self._clocks.hi < last + self._end_of(placed):
            count -= 1
            self._waiting = placed.at(Found(first + count, last, 1))
        if count and self._rest_end:
            self.take_rest(placed.at(Found(first, start, count)))

    def _release(self) -> bool:
        begin, end = self._finder.timing.span()
        if self._waiting is not None:
            start = self._waiting.found.start
            begin, end = min(begin, start + self._rest_begin), start + self._end_of(self._waiting)
        moved = self._clocks.release(self._watch.watch(self._clocks, begin), end)
        if self._clocks.restarted:
            self._clocks.restarted = False
            self.report(
                "time_reversed", "warning", "rx_time ran backwards; frame indices follow it"
            )
            self._finder.timing.restart()
            self._watch.restart()
            self._pace.restart()
            self._clocks.retunes[:] = [self._clocks.lo]
            if self._waiting is not None:
                self._report_lost(self._waiting.found.first, 1)
            self._waiting = self._expected = None
        return moved

    def _drop_if_late(self) -> None:
        clocks, pace, period = self._clocks, self._pace, self._period
        may_be_live = clocks.from_radio if self.framing.live is None else self.framing.live
        if not may_be_live or clocks.hi <= clocks.lo:
            return
        if clocks.rate is None:
            raise InputError("live is True, but the stream has no rx_rate tag; give sample_rate")
        was_live, rate = pace.live, clocks.rate
        oldest = min(max(clocks.lo, self._finder.timing.span()[0]) + period, clocks.hi)
        keep_from = pace.keep_from(time.monotonic(), oldest / rate, clocks.hi / rate)
        if pace.live and not was_live:
            self.report("live", "info", "the radio is live, so frames are dropped rather than late")
            self._set_live(True)
        if keep_from is None:
            return
        if self._waiting is not None:
            self._report_dropped(self._waiting.found)
            self._waiting = None
        late = (min(int(keep_from * rate), clocks.hi) - oldest) // period + 1
        while late > 0 and (found := self._finder.timing.locate(clocks, late)):
            self._follow(found)
            self._report_dropped(found)
            late -= found.n_frames

    def _end_of(self, placed: Placed) -> int:
        """Of the ``later_spans``. Data that is read late reaches into the guard."""
        return self._rest_end and max(self._rest_end, self._uplink_end + placed.lateness)

    def _set_live(self, live: bool) -> None:
        self._watch.set_live(live)
        self.on_live(live)

    def _starts(self, found: Found, offset: int) -> np.ndarray:
        period, first = self._period, found.start + offset
        return np.array(range(first, first + found.n_frames * period, period), np.int64)

    def _report_lost(self, first: int, count: int, text: str = GAP) -> None:
        self.report("lost_frames", "warning", text, frame_index=first, count=count)

    def _report_dropped(self, found: Found) -> None:
        self.report("overload", "warning", OVERLOAD, frame_index=found.first, count=found.n_frames)
        self._report_lost(found.first, found.n_frames, DROPPED)

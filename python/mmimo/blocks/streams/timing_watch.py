"""What a receiving block says on ``status`` about the timing of its frames and of each user."""

from typing import Any

from mmimo.blocks.base.block import Block
from mmimo.blocks.streams.port_clocks import PortClocks
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.waveform.arrival import Arrival
from mmimo.waveform.arrival_monitor import ArrivalMonitor, Report
from mmimo.waveform.frame_timing import Found

FRAMES_WITHOUT_PREAMBLE = 64
NO_PREAMBLE = (
    "found no preamble; check that the users send, their frequency and frame format, and the "
    "order of I and Q"
)
ARRIVAL = "measured a user's arrival, in samples"
OUTSIDE = "a user arrives {}; add timing_advance to that user's, or run mmimo check"


class TimingWatch:
    """``note`` all frames that are found, and call ``watch`` before each ``clocks.release``."""

    def __init__(self, block: Block, frame: FrameFormat, n_ports: int, timing: str) -> None:
        self._block, self._frame, self._n_ports, self._timing = block, frame, n_ports, timing
        self.begin(None)

    @property
    def arrivals(self) -> dict[int, float]:
        heard = {} if self._monitor is None else dict(self._monitor.arrivals)
        return {user: arrival.delay for user, arrival in heard.items()}

    def begin(self, plan: PilotPlan | None) -> None:
        """Arrivals are measured only with a plan."""
        self._monitor = None if plan is None else ArrivalMonitor(plan, self._frame, self._n_ports)
        self._searching = self._timing == "preamble"
        self._searching_since: int | None = None

    def set_live(self, live: bool) -> None:
        if self._monitor is not None:
            self._monitor.live = live

    def restart(self) -> None:
        """After a retune, or when time ran backwards."""
        self._searching_since = None
        if self._monitor is not None:
            self._monitor.restart()

    def report_lock(self, locked: bool) -> None:
        self._searching, self._searching_since = not locked, None
        if locked:
            self._block.report("locked", "info", "found the preamble")
        else:
            self._block.report("lock_lost", "warning", "lost the preamble, and is searching for it")

    def note(self, found: Found, plan: PilotPlan, clocks: PortClocks) -> None:
        if self._monitor is not None:
            self._monitor.note(found, plan)
            self._report(self._monitor.watch(clocks))

    def watch(self, clocks: PortClocks, keep_from: int) -> int:
        """Returns ``keep_from``, or an earlier tick that it still needs."""
        if self._searching:
            self._check_search(keep_from, clocks)
        if self._monitor is None:
            return keep_from
        self._report(self._monitor.watch(clocks))
        needed = self._monitor.keep_from
        return keep_from if needed is None else min(keep_from, needed)

    def end(self) -> None:
        if self._monitor is not None:
            self._report(self._monitor.finish())

    def _check_search(self, searched: int, clocks: PortClocks) -> None:
        if self._searching_since is None:
            self._searching_since = clocks.lo
        if searched - self._searching_since > FRAMES_WITHOUT_PREAMBLE * self._frame.n_samples:
            self._searching = False
            self._block.report("no_preamble", "warning", NO_PREAMBLE)

    def _report(self, reports: list[Report]) -> None:
        for frame_index, arrival in reports:
            fields = {"frame_index": frame_index, **_fields(arrival)}
            if not arrival.outside:
                self._block.report("arrival", "info", ARRIVAL, **fields)
                continue
            where = "outside the cyclic prefix" if self._frame.fft_size else "early or late"
            self._block.report("mistimed", "warning", OUTSIDE.format(where), **fields)


def _fields(arrival: Arrival) -> dict[str, Any]:
    return {"user": arrival.user, "arrival": arrival.delay, "timing_advance": arrival.advance}

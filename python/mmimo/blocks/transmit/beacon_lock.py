"""A user's lock on the beacon, and what it says on ``status``."""

import math

from mmimo.blocks.base.block import Block
from mmimo.blocks.streams.port_clocks import PortClocks
from mmimo.frame import FrameFormat
from mmimo.waveform.beacon_search import BeaconSearch
from mmimo.waveform.beacon_tracker import BeaconTracker

REPORT_SECONDS = 1.0
MIN_MEMORY, MAX_MEMORY = 4, 4096


class BeaconLock:
    """Searches, then tracks, and searches again when the beacon is lost.

    Attributes:
        tracker: None unless it is locked.
    """

    def __init__(
        self,
        block: Block,
        frame: FrameFormat,
        rate: float,
        max_offset: float,
        averaging: float,
        lead_frames: int,
    ) -> None:
        self._block, self._frame, self._rate, self._max_offset = block, frame, rate, max_offset
        self._memory = min(max(round(averaging * rate / frame.n_samples), MIN_MEMORY), MAX_MEMORY)
        self._lead_frames = lead_frames
        self.begin()

    def begin(self) -> None:
        self._search = BeaconSearch(self._frame, self._rate, self._max_offset)
        self._trial: BeaconTracker | None = None
        self.tracker: BeaconTracker | None = None
        self._reported_at: int | None = None

    def drop(self, cause: str) -> None:
        if self.tracker is not None:
            text = f"{cause}; sending stops until the beacon is found again"
            self._block.report("lock_lost", "warning", text, frame_index=self.tracker.next)
        self.begin()

    def span(self) -> tuple[int, int]:
        return (self._trial or self._search).span()

    def step(self, clocks: PortClocks) -> range | None:
        """The frames whose beacons it has just passed in lock. None if it needs more samples."""
        if self._trial is None and (found := self._search.search(clocks)):
            frequency = self._search.frequency
            self._trial = BeaconTracker(
                self._frame, found, frequency, self._memory, self._lead_frames
            )
        frames = range(0) if self._trial is None else self._trial.follow(clocks)
        if self._trial is not None and self._trial.lost:
            self._trial = None
            if self.tracker is not None:
                self.drop("lost the beacon")
        elif self._trial is not None and self._trial.locked and self.tracker is None:
            self.tracker, self._reported_at = self._trial, self.span()[0]
            self._report_offsets(self.tracker, "locked", "locked to the beacon")
        if self._reported_at is None:
            self._reported_at = clocks.lo
        if (now := self.span()[0]) - self._reported_at >= REPORT_SECONDS * self._rate:
            self._reported_at = now
            self._report_state()
        if not frames:
            return None
        return frames if self.tracker else range(0)

    def _report_state(self) -> None:
        if self.tracker is None:
            text = "no lock on a beacon; check frequency, rate, gain and the frame format"
            self._block.report("no_beacon", "warning", text)
        else:
            self._report_offsets(self.tracker, "offsets", "offsets from the station")

    def _report_offsets(self, tracker: BeaconTracker, event: str, text: str) -> None:
        """Each offset is the user's value minus the station's."""
        ticks, fractions, _ = tracker.predict(tracker.next, 1, 0)
        late = int(ticks[0]) - tracker.next * self._frame.n_samples + float(fractions[0])
        self._block.report(
            event,
            "info",
            text,
            frame_index=tracker.next,
            frequency_offset=round(-tracker.turn / math.tau * self._rate, 2),
            time_offset=late / self._rate,
            clock_ppm=round((tracker.stretch - 1) * 1e6, 3),
            snr_db=round(10 * math.log10(tracker.snr), 1),
        )

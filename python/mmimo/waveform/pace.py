"""Whether samples come from a live radio, and how late the receiver is for them."""

import math
import time

# A stream is live once its samples' least lateness has held this steady over three windows.
WINDOW_SECONDS, STEADY_SECONDS = 0.5, 0.002
# So is one, however unsteady, whose first samples bear the present Unix time, as a recording's
# cannot. A radio's second is named by a pulse, and so may be up to one off.
PRESENT_SECONDS = 2.0
# A radio's and a host's crystals differ by less than this share.
MOST_DRIFT = 2e-4
# While frames are dropped the receiver is never on time, which must not be taken for drift.
CALM_SECONDS = 10.0
# Dropping is many times faster than any radio. If it does not catch up in this time, then the
# samples themselves have become late, as after a gap that no tag shows.
FUTILE_SECONDS = 0.5


class Pace:
    """Compares the samples' times with the host's clock. All times are in seconds.

    The least that a sample has been late counts as no delay.

    Args:
        max_delay: once the next frame is older, frames are dropped until it is a quarter of that.
        live: whether the stream is known to be live. Else it must prove so, by its steady pace
            or by its time of day.
    """

    def __init__(self, max_delay: float, live: bool) -> None:
        self._max_delay, self.live = max_delay, live
        self.restart()

    def restart(self) -> None:
        """The samples' times have jumped."""
        self._on_time, self._seen_at = math.inf, 0.0
        self._windows: list[float] = []
        self._is_present = False
        self._window_ends = self._dropped_at = -math.inf
        self._dropping_since: float | None = None

    def keep_from(self, now: float, oldest: float, newest: float) -> float | None:
        """The time of the first sample to keep, if some are to be dropped.

        ``newest`` is the time of the last sample at hand, and ``oldest`` the time at which the
        next frame is complete.
        """
        lateness = now - newest
        calm = now - self._dropped_at > CALM_SECONDS
        self._on_time = min(self._on_time + calm * MOST_DRIFT * (now - self._seen_at), lateness)
        self._seen_at = now
        if not self.live:
            if not self._windows:
                self._is_present = abs(time.time() - newest) < PRESENT_SECONDS
            self._watch_pace(now, lateness)
            return None
        limit = self._max_delay if self._dropping_since is None else self._max_delay / 4
        if now - self._on_time - oldest <= limit:
            self._dropping_since = None
            return None
        if self._dropping_since is None:
            self._dropping_since = now
        elif now - self._dropping_since > FUTILE_SECONDS:
            self._on_time, self._dropping_since = lateness, None
        self._dropped_at = now
        return now - self._on_time - self._max_delay / 4

    def _watch_pace(self, now: float, lateness: float) -> None:
        if now < self._window_ends:
            self._windows[-1] = min(self._windows[-1], lateness)
            return
        last = self._windows[-3:]
        self.live = len(last) == 3 and (self._is_present or max(last) - min(last) < STEADY_SECONDS)
        self._windows, self._window_ends = [*last, lateness], now + WINDOW_SECONDS

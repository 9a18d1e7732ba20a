"""Turns measured arrivals into a correction of each user's ``timing_advance``."""

from typing import Any

import numpy as np

from mmimo.core import checks
from mmimo.core.limits import MAX_FRAME_INDEX, MAX_FRAME_SAMPLES


class TimingCorrections:
    """Corrections are totals and not steps, so a repeated or lost message does no harm.

    A measurement counts only if the user had confirmed its latest correction by then.

    Attributes:
        wanted: in samples, for each user.
        in_use: whether there is anything to announce.
    """

    def __init__(self, n_users: int) -> None:
        self.wanted = np.zeros(n_users, int)
        self.in_use = False
        self._confirmed: dict[int, tuple[int, int]] = {}  # user: (correction, from which frame)

    def acknowledge(self, user: int, next_frame: int, fields: dict[str, Any]) -> None:
        """From the fields of an ``ack``."""
        correction = _samples("timing_correction", fields.get("timing_correction", 0))
        if user not in self._confirmed:
            # It may have its correction from before the station was restarted.
            self.wanted[user] = self.wanted[user] or correction
            self._confirmed[user] = correction, next_frame if correction else 0
        elif correction != self._confirmed[user][0]:
            self._confirmed[user] = correction, next_frame

    def measured(self, fields: dict[str, Any]) -> int | None:
        """Takes a ``status`` message. Returns the user whose correction it changes, if any."""
        if fields.get("event") != "mistimed":
            return None
        user = checks.integer("user", fields.get("user"), 0, len(self.wanted) - 1)
        frame = checks.integer("frame_index", fields.get("frame_index"), 0, MAX_FRAME_INDEX)
        step = _samples("timing_advance", fields.get("timing_advance"))
        correction, since = self._confirmed.get(user, (0, 0))
        if correction != self.wanted[user] or frame < since:
            return None
        self.wanted[user] += step
        self.in_use = True
        return user


def _samples(name: str, value: Any) -> int:
    return checks.integer(name, value, -MAX_FRAME_SAMPLES, MAX_FRAME_SAMPLES)

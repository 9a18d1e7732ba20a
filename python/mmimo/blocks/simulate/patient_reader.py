"""Reads the true H, which runs ahead of all that the station makes of the same frames."""

import time
from typing import Any

from mmimo.blocks.streams import frames
from mmimo.blocks.streams.frames import FrameReader, Run

# No frame takes the station this long, even on a loaded machine. After it, the partner is lost.
PARTNER_SECONDS = 20.0


class PatientReader(FrameReader):
    """Where a ``FrameReader`` would drop frames, it first lets the simulated air wait.

    Only six wideband frames of H fit into the backlog, and a station that is merely slow lags by
    more. A simulation's result must not depend on that.
    """

    def __init__(self, gateway: Any, port: int) -> None:
        super().__init__(gateway, port)
        self._paired_at = time.monotonic()

    def take(self, count: int) -> Run:
        self._paired_at = time.monotonic()
        return super().take(count)

    def set_aside(self) -> int:
        paired_at = self._paired_at
        n_bytes = sum(run.items.nbytes for run in (*self._backlog, *self._runs))
        if n_bytes > frames.MAX_BACKLOG_BYTES and time.monotonic() - paired_at < PARTNER_SECONDS:
            return 0
        dropped = super().set_aside()
        self._paired_at = paired_at  # frames are taken to be dropped too
        return dropped

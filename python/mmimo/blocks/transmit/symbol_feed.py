"""One user's stream of data symbols, which may pause, and may end within a frame."""

import math
import time

import numpy as np

from mmimo.blocks.base.block import Block
from mmimo.blocks.base.buffers import Work
from mmimo.blocks.base.stream_end import find_end_flag, watch_end
from mmimo.blocks.transmit.data_feed import DataFeed
from mmimo.core import checks

# Any default buffer holds this many symbols. Longer frames are collected in pieces.
MAX_NEEDED = 2048
WARN_AFTER_SECONDS = 2.0
# A source's thread starts together with the block's, and is given this long for its first symbols.
START_SECONDS = 0.1
# Timed bursts are made for a radio, but also from files, where a source may only be slow.
UNSURE_GRACE_SECONDS = 0.1
# The power is judged on so many symbols that are not zero, and may be off by this factor.
POWER_SYMBOLS, POWER_TOLERANCE = 512, 3.0
POWER_INTERVAL_SECONDS = 0.25


def pause_grace(through_pauses: bool | None, told: float, default: float | None) -> float | None:
    """The ``grace`` for a block's option ``through_pauses``, if that is True, None or False."""
    if through_pauses is None:
        return default
    return told if checks.flag("through_pauses", through_pauses) else None


class SymbolFeed(DataFeed):
    """Reads input ``port`` in frames of ``n_symbols``. Zeros fill what a pause or the end leaves.

    Args:
        grace: the seconds by which the stream may fall behind before that counts as a pause.
            None waits for ever, and says so on ``status``.
        frame_seconds: what each full frame makes up for; None for all.
    """

    def __init__(
        self,
        block: Block,
        port: int,
        user: int,
        n_symbols: int,
        *,
        grace: float | None = None,
        frame_seconds: float | None = None,
    ) -> None:
        self._block, self._port, self._user, self._n_symbols = block, port, user, n_symbols
        self._grace, self._frame_seconds = grace, frame_seconds or math.inf
        if grace is not None:  # nothing else wakes a block whose input has paused
            block.gateway.set_blkd_input_timer_value(max(int(grace * 1000 / 8), 1))
        find_end_flag()

    def begin(self) -> None:
        watch = watch_end(self._block.gateway, self._block.input_wiring.wire_of[self._port])
        self._sees_end, self._writer_ended = watch is not None, watch or (lambda: False)
        self._end_seen = self._complete = self._warned = False
        self._held = self._fresh = np.empty(0, np.complex64)
        self._behind = min((self._grace or 0) - START_SECONDS, 0)
        self._short_since: float | None = time.monotonic()
        self._power_due, self._energy, self._n_measured = 0.0, 0.0, 0

    def end(self) -> None:
        if not self._sees_end and 0 < (count := self._n_available) < self._n_symbols:
            text = "a partial last frame was not sent, as this GNU Radio hides a stream's end"
            self._block.report("unsent_symbols", "warning", text, user=self._user, count=count)

    @property
    def needs(self) -> int:
        if self._writer_ended() or self._paused() or self._should_warn():
            return 0
        return min(max(self._n_symbols - self._held.size, 0), MAX_NEEDED)

    @property
    def ended(self) -> bool:
        return self._complete and not self._n_available

    def open(self, work: Work) -> None:
        # The scheduler counted the items before this call, so more may have come before the end.
        self._complete, self._end_seen = self._end_seen, self._writer_ended()
        self._fresh, self._n_taken = work.input(self._port), 0
        if self._n_available < self._n_symbols:
            if self._fresh.size:
                self._held = np.concatenate([self._held, self._pop_fresh(self._fresh.size)])
        elif self._short_since is not None:
            self._behind = min(self._behind + self._short_for(), self._grace or 0)
            self._short_since, self._warned = None, False

    def close(self) -> None:
        self._block.gateway.consume(self._port, self._n_taken)

    def offer(self, wanted: int) -> int:
        if whole := self._n_available // self._n_symbols:
            return min(whole, wanted)
        if self._complete:
            return min(wanted, 1) if self._n_available else wanted
        if self._should_warn():
            self._warned = True
            text = "waits for a user's data symbols; through_pauses=True would go on without them"
            self._block.report("waiting_for_data", "warning", text, user=self._user)
        return wanted if self._paused() and not self._end_seen else 0

    def take(self, first: int, count: int, *, active: bool, n_left: int) -> np.ndarray:
        size = count * self._n_symbols
        data = self._pop_fresh(size - self._held.size)
        if self._held.size:
            data, self._held = np.concatenate([self._held, data]), self._held[:0]
        self._check_power(data)
        if whole := data.size // self._n_symbols:
            self._behind = max(self._behind - whole * self._frame_seconds, 0)
        if self._short_since is None and self._n_available < self._n_symbols:
            self._short_since = time.monotonic()
        if data.size < size:
            data = np.concatenate([data, np.zeros(size - data.size, np.complex64)])
        return data.reshape(count, self._n_symbols)

    @property
    def _n_available(self) -> int:
        return self._held.size + self._fresh.size

    def _pop_fresh(self, most: int) -> np.ndarray:
        data, self._fresh = self._fresh[:most], self._fresh[most:]
        self._n_taken += data.size
        return data

    def _short_for(self) -> float:
        return 0.0 if self._short_since is None else time.monotonic() - self._short_since

    def _paused(self) -> bool:
        return self._grace is not None and self._behind + self._short_for() >= self._grace

    def _should_warn(self) -> bool:
        return self._grace is None and not self._warned and self._short_for() > WARN_AFTER_SECONDS

    def _check_power(self, data: np.ndarray) -> None:
        """Looks now and then, and warns once."""
        if (now := time.monotonic()) < self._power_due:
            return
        part = data[: 2 * POWER_SYMBOLS]
        part = part[np.isfinite(part) & (part != 0)].astype(complex)
        self._energy += np.vdot(part, part).real
        self._n_measured += part.size
        if self._n_measured < POWER_SYMBOLS:
            return
        power = self._energy / self._n_measured
        self._power_due, self._energy, self._n_measured = now + POWER_INTERVAL_SECONDS, 0.0, 0
        if not 1 / POWER_TOLERANCE < power < POWER_TOLERANCE:
            self._power_due = math.inf
            text = "the data symbols are far from unit power, which the receiver counts on"
            where = {"user": self._user, "power_db": round(10 * math.log10(power), 1)}
            self._block.report("data_power", "warning", text, **where)

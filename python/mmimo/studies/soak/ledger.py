"""What became of each frame, by the receiver's symbols and its own reports."""

import threading
from typing import Any

import numpy as np

from mmimo.blocks.base.buffers import SAMPLES
from mmimo.blocks.base.messages import from_message
from mmimo.blocks.streams.frame_block import FrameBlock
from mmimo.blocks.streams.frames import FrameReader
from mmimo.blocks.streams.sample_reader import SampleReader
from mmimo.link.patterns import Pattern
from mmimo.receiving.findings import CAUSES
from mmimo.studies.soak.faulty_radio import CLIPPED, CUT, FIRST_FRAME, NAN
from mmimo.studies.soak.troubles import excused

# The first three are as the radio marks them.
REPORTS = {"lost_frames": CUT, "non_finite": NAN, "clipped": CLIPPED}
RIGHT, WRONG, TWICE = 8, 16, 32
SIGNAL_EVENTS = {event for event, _ in CAUSES.values()}
MOST_SYMBOL_ERROR = 0.02


class Ledger(FrameBlock):
    """K symbol streams in, and the receiver's messages on ``reports``.

    Attributes:
        delivered: set by each frame that comes.
        warnings: those about the signal, as (frame, event, port).
    """

    patience_seconds = None

    def __init__(self, pattern: Pattern, n_frames: int) -> None:
        super().__init__([SAMPLES] * pattern.n_users, [])
        self._pattern = pattern
        self._fates = np.full(n_frames, 0, np.uint8)
        self._handle = self.listen("reports", self._note)
        self.delivered = threading.Event()
        self._excused = excused(n_frames)
        self.reached = 0

    def make_readers(self, n_inputs: int) -> list[FrameReader]:
        return [SampleReader(self.gateway, range(n_inputs), self._pattern.length)]

    def begin(self) -> None:
        super().begin()
        self._fates[:] = self.reached = 0
        self.warnings: list[tuple[int, str, int | None]] = []

    def end(self) -> None:
        self.drain("reports", self._handle)

    def process_frames(
        self, first: int, inputs: list[np.ndarray], outputs: list[np.ndarray]
    ) -> None:
        wrong_bits, error, _ = self._pattern.score(first, inputs[0])
        right = ((wrong_bits == 0) & (error < MOST_SYMBOL_ERROR)).all(axis=1)
        self.reached = first - FIRST_FRAME + len(right)
        fates = self._fates[first - FIRST_FRAME : self.reached]
        again = np.where(fates & (RIGHT | WRONG), TWICE, 0)
        fates |= (np.where(right, RIGHT, WRONG) | again).astype(np.uint8)
        self.delivered.set()

    def _note(self, message: Any) -> None:
        fields = from_message(message)
        if mark := REPORTS.get(fields["event"]):
            self._fates[fields["frame_index"] - FIRST_FRAME :][: fields["count"]] |= mark
        elif fields["event"] in SIGNAL_EVENTS:
            frame = fields["frame_index"] - FIRST_FRAME
            self.warnings.append((frame, fields["event"], fields.get("port")))

    @property
    def n_wrong(self) -> int:
        """Frames that came with wrong symbols, and for which nothing was reported."""
        return int(((self._fates == WRONG) & ~self._excused).sum())

    def balance(self, damage: np.ndarray) -> dict[str, int]:
        """Each frame counts once. It is unaccounted for if its fate does not match its damage."""
        fates, delivered = self._fates, (self._fates & (RIGHT | WRONG)) > 0
        cut, nan, clipped = ((damage & mark) > 0 for mark in (CUT, NAN, CLIPPED))
        sound = (fates & TWICE) == 0
        counts = {
            "right": (damage == 0) & (fates == RIGHT),
            "spoilt": (damage == 0) & (fates == WRONG) & self._excused,
            "clipped": clipped & ~cut & ~nan & delivered & sound & (fates & CLIPPED > 0),
            "lost_to_nan": nan & ~cut & sound & (fates & NAN > 0),
            "lost_to_gaps": cut & ~delivered & (fates & CUT > 0),
        }
        totals = {name: int(frames.sum()) for name, frames in counts.items()}
        return {**totals, "unaccounted": len(fates) - sum(totals.values())}

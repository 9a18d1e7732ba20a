"""Where a transmitter gets one user's data symbols from."""

import numpy as np

from mmimo.blocks.base.buffers import Work


class DataFeed:
    """In each work call: ``open``, any number of ``offer`` and ``take``, and ``close``.

    This base serves frames that have no data.
    """

    def begin(self) -> None:
        """The streams start."""

    def end(self) -> None:
        """The flowgraph stops."""

    @property
    def needs(self) -> int:
        """The items on its stream input with which a work call makes progress."""
        return 0

    @property
    def ended(self) -> bool:
        """Whether all its data has been taken. It then still gives frames, with nothing in them."""
        return False

    def open(self, work: Work) -> None:
        """Looks at what has arrived."""

    def close(self) -> None:
        """Consumes what was taken."""

    def offer(self, wanted: int) -> int:
        """How many of ``wanted`` frames it can fill now."""
        return wanted

    def take(self, first: int, count: int, *, active: bool, n_left: int) -> np.ndarray:
        """Unit-power symbols for the frames from ``first`` on, (count, symbols a frame).

        Args:
            active: whether the plan lets the user send them.
            n_left: the most frames that will still be sent, these included.
        """
        return np.empty((count, 0), np.complex64)

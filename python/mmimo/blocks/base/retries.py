"""Keeps the scheduler from asking a waiting block the same question a dozen times.

When a block lacks input, GNU Radio halves the output that it offers and calls ``forecast`` again,
down to the block's output multiple. Our blocks need the same input for any output, and each of
those calls takes the interpreter lock from a thread that has work to do.
"""

from typing import Any


class RetryStopper:
    """At the first retry it raises the output multiple to the first offer, until the block works.

    That much output stays possible, since only the block itself can use up its room. Sinks
    are left alone: GNU Radio ends one when any input has ended with less than that multiple.
    """

    def __init__(self, gateway: Any) -> None:
        self._gateway, self._offered, self._has_outputs = gateway, 0, False
        self._own_multiple: int | None = None

    def begin(self, *, has_outputs: bool) -> None:
        self._has_outputs = has_outputs

    def asked(self, noutput_items: int) -> None:
        """Call in ``forecast``."""
        if self._has_outputs and noutput_items < self._offered:
            self._own_multiple = self._own_multiple or self._gateway.output_multiple()
            self._gateway.set_output_multiple(self._offered)
        else:
            self._offered = noutput_items

    def reset(self) -> None:
        """Call before each work call, and at the stop."""
        self._offered = 0
        if self._own_multiple is not None:
            self._gateway.set_output_multiple(self._own_multiple)
            self._own_multiple = None

"""The time and tuning of the samples being written, as the fields of a SigMF capture."""

from fractions import Fraction
from typing import Any

import numpy as np

from mmimo.core import checks
from mmimo.core.checks import InputError, shown
from mmimo.core.timeline import exact_tick, nearest, off_grid, time_of
from mmimo.recordings.datetimes import format_datetime
from mmimo.recordings.limits import MAX_FREQUENCY, MAX_RATE, MAX_TICK, MIN_RATE
from mmimo.recordings.track import Time


def checked_rate(rate: float | None) -> float | None:
    return None if rate is None else checks.number("sample_rate", rate, MIN_RATE, MAX_RATE)


class Stamps:
    """``changed`` says that the next sample needs a capture of its own."""

    def __init__(self, n_antennas: int, rate: float | None) -> None:
        self.rate = self.global_rate = checked_rate(rate)
        self.changed = True
        self._frequencies: list[float | None] = [None] * n_antennas
        self._fractions = [0.0] * n_antennas
        self._shift: Fraction | None = None  # exact tick minus position
        self._given: tuple[int, Time] | None = None
        self._retuned = False

    @property
    def timed(self) -> bool:
        return self._shift is not None

    def update(
        self, position: int, time: Any, rate: Any, frequency: Any, retune: Any, fractions: Any
    ) -> None:
        """Changes nothing if it raises."""
        retune = checks.flag("retune", retune)
        rate = checked_rate(rate) or self.rate
        frequencies = self._frequencies
        if frequency is not None:
            frequencies = self._each("frequency", frequency, MAX_FREQUENCY)
        if fractions is not None:
            fractions = [off_grid(f or 0.0, 0) for f in self._each("fractions", fractions, 1)]
        if time is not None:
            time, tick = _checked_time(time, rate)
            self.changed |= self._shift is None or nearest(self._shift) != nearest(tick) - position
            self._shift, self._given = tick - position, (position, time)
            fractions = fractions or [off_grid(tick, nearest(tick))] * len(frequencies)
        elif self._shift is not None and self.rate and rate and rate != self.rate:
            self._shift = (self._shift + position) * Fraction(rate) / Fraction(self.rate) - position
        if frequencies != self._frequencies:
            pairs = zip(self._frequencies, frequencies, strict=True)
            retune |= any(old not in (None, new) for old, new in pairs)
            self.changed = True
        if fractions not in (None, self._fractions):
            self._fractions, self.changed = fractions, True
        self._retuned |= retune and position > 0
        self.changed |= retune or rate != self.rate
        self.rate, self._frequencies = rate, frequencies

    def capture(self, position: int) -> dict[str, Any]:
        fields: dict[str, Any] = {"core:sample_start": position}
        if self._shift is not None and self._given is not None and self.rate:
            tick = nearest(self._shift) + position
            given_at, time = self._given
            if given_at != position:
                time = time_of(self._shift + position, self.rate)
            if nearest(exact_tick(*time, self.rate)) != tick:  # rounded across half a sample
                time = time_of(tick, self.rate)
            fields["core:global_index"] = tick
            fields["core:datetime"] = format_datetime(*time)
            fields["mmimo:time"] = {"seconds": time[0], "fraction": time[1]}
            if {*self._fractions} != {off_grid(exact_tick(*time, self.rate), tick)}:
                fields["mmimo:fractions"] = self._fractions
        fields["core:frequency"] = self._frequencies[0]
        fields["mmimo:frequencies"] = self._frequencies if len({*self._frequencies}) > 1 else None
        fields["mmimo:sample_rate"] = None if self.rate == self.global_rate else self.rate
        fields["mmimo:retune"] = self._retuned or None
        self.changed = self._retuned = False
        return {name: value for name, value in fields.items() if value is not None}

    def _each(self, name: str, given: Any, most: float) -> list[float | None]:
        """A value for each antenna, from one for all or a list."""
        count = len(self._frequencies)
        several = isinstance(given, (list, tuple)) or np.ndim(given) > 0
        values = list(given) if several else [given]
        if several and len(values) != count:
            raise InputError(f"{name} has {len(values)} entries; it must have 1 or {count}")
        numbers = [None if v is None else checks.number(name, v, -most, most) for v in values]
        return numbers * (count // len(numbers))


def _checked_time(time: Any, rate: float | None) -> tuple[Time, Fraction]:
    if not isinstance(time, (tuple, list)) or len(time) != 2:
        raise InputError(f"time is {shown(time)}; it must be (whole seconds, fraction)")
    if rate is None:
        raise InputError("a time needs a sample_rate")
    seconds = checks.integer("time[0]", time[0], 0, MAX_TICK)
    fraction = checks.number("time[1]", time[1], -1e9, 1e9)
    tick = exact_tick(seconds, fraction, rate)
    if not 0 <= tick < MAX_TICK:
        raise InputError(f"time is {shown(time)}; it must be from 0 to {MAX_TICK / rate:.3g} s")
    return (seconds, fraction), tick

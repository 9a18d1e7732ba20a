"""Device time as a count of samples, in exact arithmetic.

One double resolves only 240 ns at Unix time, so seconds and fraction are never added as floats.
"""

import math
from collections.abc import Iterable
from fractions import Fraction

# A B2xx's fractional PLL misses the rate asked for by 1.4e-8 of it at most: half a step of
# 40 MHz / 2088960 on a VCO of 672 MHz or more (ad9361_device.cpp in UHD).
RATE_TOLERANCE = 2e-8
# Port p took the sample of tick n at the time n + fractions[p]. None if all are on the grid.
Fractions = tuple[float, ...] | None
# Rounding to these steps hides that of a time tag, and turns no subcarrier by over 0.03 degrees.
FRACTION_STEPS = 4096


def exact_tick(seconds: int, fraction: float, rate: float) -> Fraction:
    """The samples since time zero. It is whole only if the time lies on the sample grid."""
    return (seconds + Fraction(fraction)) * Fraction(rate)


def nearest(tick: Fraction) -> int:
    return math.floor(tick + Fraction(1, 2))


def time_of(tick: int | Fraction, rate: float) -> tuple[int, float]:
    """(whole seconds, fraction of a second), as UHD's time tags hold them."""
    samples, per_seconds = rate.as_integer_ratio()
    seconds, rest = divmod(tick * per_seconds, samples)
    return int(seconds), float(rest / samples)


def off_grid(exact: Fraction | float, tick: int) -> float:
    """The fraction of a sample by which an exact tick lies after ``tick``."""
    return round((exact - tick) * FRACTION_STEPS) / FRACTION_STEPS


def as_fractions(values: Iterable[float]) -> Fractions:
    fractions = tuple(values)
    return fractions if any(fractions) else None

"""Sets the sample rate of gr-uhd blocks, and checks the one that they reach."""

import math
from typing import Any

from mmimo.blocks.radio.boards import channels, is_b2xx
from mmimo.core.checks import InputError
from mmimo.core.timeline import RATE_TOLERANCE

B2XX_MAX_CLOCK = 61.44e6  # for all channels together (b200_io_impl.cpp in UHD)
EXACT_ON_B2XX = "1e6, 2e6, 5e6, 10e6 and 20e6"


def set_rate(radio: Any, rate: float) -> None:
    radio.set_samp_rate(rate)
    if not is_b2xx(radio):
        return
    # A B210 picks its master clock for one channel, and picks again when two start to stream.
    # That would be after its time is set, in ticks of the old clock.
    most = B2XX_MAX_CLOCK / len(channels(radio))
    if radio.get_clock_rate(0) > most * (1 + RATE_TOLERANCE) and rate <= most:
        radio.set_clock_rate(rate * 2 ** math.floor(math.log2(most / rate)), 0)
        radio.set_samp_rate(rate)


def check_rate(radio: Any, rate: float) -> None:
    """Refuses a radio that is further from ``rate`` than a fractional PLL leaves it."""
    actual = radio.get_samp_rate()
    if math.isclose(actual, rate, rel_tol=RATE_TOLERANCE):
        return
    clock = radio.get_clock_rate(0)
    # Even factors, since the half-band filters serve no others.
    half = max(clock / rate / 2, 1)
    offered = sorted({clock / (2 * whole(half)) for whole in (math.floor, math.ceil)})
    raise InputError(
        f"the radio cannot sample at {rate!r} Hz and chose {actual!r}. Its master clock of "
        f"{clock / 1e6:.8g} MHz gives {' or '.join(map(repr, offered))}; the device argument "
        "master_clock_rate chooses another, such as 184.32e6 on an X310 for 7.68e6"
    )

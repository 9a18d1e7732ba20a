"""Gives gr-uhd blocks one reference and one time. GRC's settings do it for each block apart."""

import gc
import logging
import math
from collections.abc import Sequence
from typing import Any

from gnuradio import uhd
from mmimo.blocks.radio.boards import channels, is_transmitter
from mmimo.blocks.radio.device_time import REFERENCES, select_reference, set_unix_time
from mmimo.blocks.radio.rates import EXACT_ON_B2XX, check_rate
from mmimo.blocks.radio.tuning import set_gain, tune
from mmimo.core import checks
from mmimo.core.checks import InputError

log = logging.getLogger("mmimo")


def prepare_radios(
    radios: Sequence[Any], sample_rate: float, reference: str, *, pulse_offset: float = 0.0
) -> None:
    """Checks the rate, locks every motherboard to ``reference``, and sets Unix time on them all.

    For flowgraphs with gr-uhd's own blocks; ``usrp_array`` needs none of it. Call it before the
    start, with every source and sink. It then tunes each again, by timed command: an N3xx forgets
    its frequencies and gains when the reference changes, and goes on reporting them.

    Args:
        reference: "external" and "gpsdo" name the source of both 10 MHz and PPS. With "gpsdo" it
            waits for a fix and takes the time from GPS.
        pulse_offset: an external pulse is named by the host's nearest second after taking away
            this many seconds. All hosts need the same value, and clocks within 0.25 s.
    """
    checks.choice("reference", reference, REFERENCES)
    pulse_offset = checks.number("pulse_offset", pulse_offset, -1, 1)
    if not radios:
        raise InputError("radios is empty; it must hold the USRP sources and sinks")
    for radio in radios:
        check_rate(radio, sample_rate)
        exact = math.isclose(radio.get_samp_rate(), sample_rate, rel_tol=1e-12)
        if not (exact or is_transmitter(radio)):
            raise InputError(
                f"the radio cannot sample at {sample_rate!r} Hz and chose "
                f"{radio.get_samp_rate()!r}, which at Unix time moves the frames. Use usrp_array, "
                f"which makes up for it, or a rate that a B2xx has exactly: {EXACT_ON_B2XX}"
            )
    if reference == "internal" and any(radio.get_num_mboards() > 1 for radio in radios):
        raise InputError("reference is 'internal', but several radios need a common one")
    affected = [*radios, *_neighbours(radios)]
    frequencies = [[radio.get_center_freq(c) for c in channels(radio)] for radio in affected]
    gains = [(radio, c, radio.get_gain(c)) for radio in affected for c in channels(radio)]
    changed = select_reference(radios, reference)
    set_unix_time(radios, reference, pulse_offset)
    tune(affected, frequencies)
    for radio, channel, gain_db in gains:
        set_gain(radio, channel, gain_db)
    if changed and len(set(map(is_transmitter, affected))) == 1:
        log.warning(
            "prepare_radios found no USRP %s. If the flowgraph has one, pass it too: on an N3xx it "
            "is now on 2.5 GHz, whatever it reports",
            "source" if is_transmitter(radios[0]) else "sink",
        )


def _neighbours(radios: Sequence[Any]) -> list[Any]:
    """Other gr-uhd blocks on these radios that are attributes of the same flowgraph.

    The first release's flowgraphs pass only their source, and their sink loses its tuning too.
    """
    found: dict[int, Any] = {}
    for holder in gc.get_referrers(*radios):
        attributes = holder if isinstance(holder, dict) else getattr(holder, "__dict__", {})
        found |= {id(b): b for b in list(attributes.values()) if isinstance(b, uhd.usrp_block)}
    others = [block for block in found.values() if block not in radios]
    return [block for block in others if _serials(block) & set().union(*map(_serials, radios))]


def _serials(radio: Any) -> set[str]:
    return {radio.get_usrp_info(channel).get("mboard_serial") for channel in channels(radio)}

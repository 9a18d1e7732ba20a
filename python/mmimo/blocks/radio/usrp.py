"""Gives gr-uhd blocks one reference and one time. GRC's settings do it for each block apart."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from gnuradio import uhd
from mmimo.core import checks
from mmimo.core.checks import InputError

REFERENCES = ("internal", "external", "gpsdo")
PATIENCE_SECONDS = 5.0
POLL_SECONDS = 0.02


def prepare_radios(radios: Sequence[Any], sample_rate: float, reference: str) -> None:
    """Checks the rate, locks every motherboard to ``reference``, and sets Unix time on them all.

    Call it before the flowgraph starts. "external" and "gpsdo" name the source of both 10 MHz and
    PPS. A pulse is labelled with the host's nearest second, so all hosts need the same time.
    """
    checks.choice("reference", reference, REFERENCES)
    for radio in radios:
        if not math.isclose(radio.get_samp_rate(), sample_rate, rel_tol=1e-12):
            raise InputError(
                f"the radio cannot sample at {sample_rate!r} Hz and chose "
                f"{radio.get_samp_rate()!r}; use a rate that divides its master clock"
            )
    if reference == "internal":
        if any(radio.get_num_mboards() > 1 for radio in radios):
            raise InputError("reference is 'internal', but several radios need a common one")
        for radio in radios:
            radio.set_time_now(uhd.time_spec(time.time()), uhd.ALL_MBOARDS)
        return
    for radio in radios:
        radio.set_clock_source(reference, uhd.ALL_MBOARDS)
        radio.set_time_source(reference, uhd.ALL_MBOARDS)
    _wait_for(f"a lock to the {reference} 10 MHz", lambda: all(map(_locked, radios)))
    _wait_for_pulse(radios[0], reference)
    second = round(time.time()) + 1
    for radio in radios:
        radio.set_time_next_pps(uhd.time_spec(float(second)))
    _wait_for(
        f"the {reference} PPS on every radio",
        lambda: all(_last_pulses(radio) == {second} for radio in radios),
    )


def _locked(radio: Any) -> bool:
    return all(
        radio.get_mboard_sensor("ref_locked", board).to_bool()
        for board in range(radio.get_num_mboards())
        if "ref_locked" in radio.get_mboard_sensor_names(board)
    )


def _last_pulses(radio: Any) -> set[int]:
    boards = range(radio.get_num_mboards())
    return {round(radio.get_time_last_pps(board).get_real_secs()) for board in boards}


def _wait_for_pulse(radio: Any, reference: str) -> None:
    before = radio.get_time_last_pps(0).get_real_secs()
    _wait_for(f"the {reference} PPS", lambda: radio.get_time_last_pps(0).get_real_secs() != before)


def _wait_for(what: str, happened: Callable[[], bool]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not happened():
        if time.monotonic() > deadline:
            raise InputError(f"waited {PATIENCE_SECONDS:g} s in vain for {what}; check the cables")
        time.sleep(POLL_SECONDS)

"""Locks every motherboard to one 10 MHz, and gives them all Unix time on one pulse."""

import logging
import time
from collections.abc import Sequence
from typing import Any

from gnuradio import uhd
from mmimo.blocks.radio.boards import PATIENCE_SECONDS, POLL_SECONDS, boards, wait_for
from mmimo.core.checks import InputError

REFERENCES = ("internal", "external", "gpsdo")
GPS_FIX_SECONDS = 180.0  # a cold receiver takes a minute or two
GPS_LOCK_SECONDS = 30.0  # as in UHD's sync_to_gps
NMEA_DELAY_SECONDS = 0.2  # from a pulse until the GPSDO has named it (gpsdo_x3x0.dox)
# A pulse this close to its expected place gets the same name from all hosts whose clocks
# are as close to each other.
DOUBT_SECONDS = 0.25
LATEST_COMMAND_SECONDS = 0.8  # after a pulse; a later command might miss the next one
ATTEMPTS = 5

log = logging.getLogger("mmimo")


def select_reference(radios: Sequence[Any], reference: str) -> bool:
    """Returns whether that changed anything. An N3xx has then lost its frequencies and gains."""
    if reference == "internal":
        return False
    changed = any(
        {radio.get_clock_source(board), radio.get_time_source(board)} != {reference}
        for radio, board in boards(radios)
    )
    for radio in radios:
        radio.set_clock_source(reference, uhd.ALL_MBOARDS)
        radio.set_time_source(reference, uhd.ALL_MBOARDS)
    return changed


def set_unix_time(radios: Sequence[Any], reference: str, pulse_offset: float) -> None:
    """Waits for the reference, and sets the time. The arguments are ``prepare_radios``'s."""
    if reference == "internal":
        for radio in radios:
            radio.set_time_now(uhd.time_spec(time.time()), uhd.ALL_MBOARDS)
        return
    has_gps = reference == "gpsdo" and all(
        "gps_locked" in radio.get_mboard_sensor_names(board) for radio, board in boards(radios)
    )
    if has_gps and not _all_true(radios, "gps_locked"):
        log.warning("waiting up to %g s for a GPS fix", GPS_FIX_SECONDS)
        cure = "the GPS antenna needs a view of the sky"
        wait_for("a GPS fix", lambda: _all_true(radios, "gps_locked"), GPS_FIX_SECONDS, cure)
    elif reference == "gpsdo" and not has_gps:
        log.warning("a radio has no gps_locked sensor, so the host's clock names the pulse")
    patience = GPS_LOCK_SECONDS if has_gps else PATIENCE_SECONDS
    wait_for(f"a lock to the {reference} 10 MHz", lambda: _all_true(radios, "ref_locked"), patience)
    for _ in range(ATTEMPTS):
        if _name_by_gps(radios) if has_gps else _name_by_host(radios, reference, pulse_offset):
            return
    cause = "their GPS times differ, or " if has_gps else ""
    raise InputError(
        f"the radios' time was not set in {ATTEMPTS} attempts: {cause}the host is too busy "
        "to answer between two pulses"
    )


def _name_by_host(radios: Sequence[Any], reference: str, pulse_offset: float) -> bool:
    """Names a pulse by the host's nearest second. False if the host was too slow to be sure."""
    earliest, latest = _next_pulse(radios[0], reference)
    if latest - earliest > DOUBT_SECONDS:
        return False
    seen = (earliest + latest) / 2
    second = round(seen - pulse_offset)
    for radio in radios:
        radio.set_time_next_pps(uhd.time_spec(float(second + 1)))
    if time.time() - earliest > LATEST_COMMAND_SECONDS:
        return False
    if abs(seen - pulse_offset - second) > DOUBT_SECONDS:
        log.warning(
            "the pulse comes %.2f s after this host's second, so another host may name it one "
            "second apart; give every host pulse_offset=%.2f",
            *[seen % 1] * 2,
        )
    # Until the next pulse, a time that an earlier run has left could pass for the new one.
    time.sleep(max(latest + 1 + POLL_SECONDS - time.time(), 0))

    def all_have_it() -> bool:
        named = {_last_pulse(radio, board) for radio, board in boards(radios)}
        return len(named) == 1 and 1 <= named.pop() - second <= time.time() - earliest

    wait_for(f"the {reference} PPS on every radio", all_have_it)
    return True


def _name_by_gps(radios: Sequence[Any]) -> bool:
    """Names a pulse by GPS. False unless each motherboard then agrees with its own GPSDO."""
    _next_pulse(radios[0], "gpsdo")
    time.sleep(NMEA_DELAY_SECONDS)
    second = _gps_second(radios[0], 0)
    for radio in radios:
        radio.set_time_next_pps(uhd.time_spec(float(second + 1)))
    time.sleep(1 + NMEA_DELAY_SECONDS)
    # The sensor may wait for the next pulse, so it is read first.
    return all(_gps_second(*board) == _last_pulse(*board) for board in boards(radios))


def _next_pulse(radio: Any, reference: str) -> tuple[float, float]:
    """Waits for a pulse, and returns the two host times between which it came."""
    earliest = time.time()
    before = radio.get_time_last_pps(0).get_real_secs()

    def came() -> bool:
        nonlocal earliest
        asked = time.time()
        if radio.get_time_last_pps(0).get_real_secs() != before:
            return True
        earliest = asked
        return False

    wait_for(f"the {reference} PPS", came)
    return earliest, time.time()


def _last_pulse(radio: Any, board: int) -> int:
    return round(radio.get_time_last_pps(board).get_real_secs())


def _gps_second(radio: Any, board: int) -> int:
    return radio.get_mboard_sensor("gps_time", board).to_int()


def _all_true(radios: Sequence[Any], sensor: str) -> bool:
    return all(
        radio.get_mboard_sensor(sensor, board).to_bool()
        for radio, board in boards(radios)
        if sensor in radio.get_mboard_sensor_names(board)
    )

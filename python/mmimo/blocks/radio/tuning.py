"""Tunes all channels at one device time, and reads back what they then do."""

import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gnuradio import uhd
from mmimo.blocks.radio.boards import channels, is_transmitter, wait_for
from mmimo.core.checks import InputError

# The time that the commands get to reach the radios: UHD's example allows 0.1 s for two channels.
COMMAND_SECONDS, SECONDS_PER_CHANNEL = 0.1, 0.02
# The digital mixer takes up the synthesizer's step, and leaves under 0.1 Hz.
FREQUENCY_TOLERANCE_HZ = 10.0
GAIN_TOLERANCE_DB = 1.0  # the coarsest step, a B2xx receiver's
FAINT_DB = 60.0  # under the highest transmit gain; only a B2xx's range goes much further

log = logging.getLogger("mmimo")


@dataclass(frozen=True)
class ChannelSetting:
    """What a radio reports of one channel. ``direction`` is "rx" or "tx"; the rates are in Hz."""

    direction: str
    port: int
    model: str
    serial: str
    antenna: str
    sample_rate: float
    frequency: float
    gain_db: float


def tune(radios: Sequence[Any], frequencies: Sequence[Sequence[float]]) -> None:
    """Gives channel c of ``radios[r]`` the carrier ``frequencies[r][c]``. Their time must be set.

    The phases between UBX or SBX boards repeat only if their synthesizers start together. The
    digital mixers are set at once instead: on an X3xx, their timed commands pile up while
    nothing streams, until the radio locks up (usrp_x3x0.dox).
    """
    wanted = [
        (radio, channel, frequency)
        for radio, of_radio in zip(radios, frequencies, strict=True)
        for channel, frequency in enumerate(of_radio)
    ]
    for radio, channel, frequency in wanted:
        radio.set_center_freq(uhd.tune_request(frequency), channel)
    lead = COMMAND_SECONDS + SECONDS_PER_CHANNEL * len(wanted)
    moment = radios[0].get_time_now(0) + uhd.time_spec(lead)
    due = time.monotonic() + lead
    try:
        for radio in radios:
            radio.set_command_time(moment, uhd.ALL_MBOARDS)
        for radio, channel, frequency in wanted:
            request = uhd.tune_request(frequency)
            request.dsp_freq_policy = uhd.tune_request.policy_t.POLICY_NONE
            radio.set_center_freq(request, channel)
    finally:
        for radio in radios:
            radio.clear_command_time(uhd.ALL_MBOARDS)
    time.sleep(max(due - time.monotonic(), 0))
    for radio, channel, frequency in wanted:
        _check_tuned(radio, channel, frequency)


def _check_tuned(radio: Any, channel: int, frequency: float) -> None:
    name = f"{_direction(radio)} channel {channel}"
    actual = radio.get_center_freq(channel)
    if abs(actual - frequency) > FREQUENCY_TOLERANCE_HZ:
        reach = radio.get_freq_range(channel)
        raise InputError(
            f"{name} cannot tune to {frequency:.10g} Hz and chose {actual:.10g}; "
            f"it reaches from {reach.start():.4g} to {reach.stop():.4g}"
        )
    if "lo_locked" in radio.get_sensor_names(channel):
        wait_for(
            f"the synthesizer of {name} to lock",
            lambda: radio.get_sensor("lo_locked", channel).to_bool(),
            cure="check the 10 MHz and the frequency",
        )


def set_gain(radio: Any, channel: int, gain_db: float) -> None:
    """Warns if the radio takes another gain, or if it would send next to nothing."""
    radio.set_gain(gain_db, channel)
    actual, highest = radio.get_gain(channel), radio.get_gain_range(channel).stop()
    name = f"{_direction(radio)} channel {channel}"
    if abs(actual - gain_db) > GAIN_TOLERANCE_DB:
        log.warning("%s has no gain of %g dB, and took %g dB", name, gain_db, actual)
    if is_transmitter(radio) and highest - actual > FAINT_DB:
        text = "%s sends %g dB under its full power, which is at a gain of %g dB"
        log.warning(text, name, highest - actual, highest)


def read_settings(radios: Sequence[Any]) -> list[ChannelSetting]:
    """Of blocks of one direction, whose channels are numbered through as ports."""
    pairs = [(radio, channel) for radio in radios for channel in channels(radio)]
    return [
        ChannelSetting(
            _direction(radio),
            port,
            radio.get_usrp_info(channel).get("mboard_id", ""),
            radio.get_usrp_info(channel).get("mboard_serial", ""),
            radio.get_antenna(channel),
            radio.get_samp_rate(),
            radio.get_center_freq(channel),
            radio.get_gain(channel),
        )
        for port, (radio, channel) in enumerate(pairs)
    ]


def _direction(radio: Any) -> str:
    return "tx" if is_transmitter(radio) else "rx"

"""Several motherboards, and pulses at any phase, on a stand-in with its own clock."""

import math
from types import SimpleNamespace
from unittest.mock import MagicMock

import pytest

from gnuradio import gr, uhd
from mmimo.blocks.radio import boards, device_time, tuning, usrp

START = 1_800_000_000


class Host:
    """``now`` is true time, and the host's clock is ``error`` ahead of it."""

    def __init__(self):
        self.now, self.error = START + 0.3, 0.0

    def sleep(self, seconds):
        self.now += seconds

    def time(self):
        return self.now + self.error

    monotonic = time


def radio_on(host, rate=1e6, locks=True, has_pps=(True, True), phase=0.0, fix_at=None, stalls=0):
    """Its pulses come at ``phase`` after each true second. ``label`` names the pulse of START."""
    radio = MagicMock(label=None, stalls=stalls, set_at=math.inf)
    radio.input_signature.return_value = gr.io_signature(0, 0, 0)
    radio.output_signature.return_value = gr.io_signature(0, 0, 0)
    radio.get_samp_rate.return_value, radio.get_clock_rate.return_value = rate, 200e6
    radio.get_num_mboards.return_value = len(has_pps)
    radio.get_time_now.return_value = uhd.time_spec(0.0)
    radio.get_mboard_sensor_names.return_value = ["ref_locked", *["gps_locked"] * bool(fix_at)]

    def set_time_next_pps(time):
        if radio.stalls:
            radio.stalls -= 1
            host.sleep(1.1)
        radio.set_at = math.floor(host.now - phase) + 1
        radio.label = time.get_real_secs() - (radio.set_at - START)

    def get_time_last_pps(board):
        pulse = math.floor(host.now - phase) if has_pps[board] else 0
        return uhd.time_spec(radio.label + pulse - START if pulse >= radio.set_at else pulse % 1e3)

    def get_mboard_sensor(name, board):
        if name == "gps_time":  # it waits for the next pulse's sentence
            host.now = math.floor(host.now) + 1.1
        fixed = bool(fix_at) and host.now >= fix_at
        value = {"ref_locked": locks, "gps_locked": fixed, "gps_time": int(host.now) * fixed}[name]
        return SimpleNamespace(to_bool=lambda: value, to_int=lambda: value)

    radio.set_time_next_pps, radio.get_time_last_pps = set_time_next_pps, get_time_last_pps
    radio.get_mboard_sensor = get_mboard_sensor
    return radio


@pytest.fixture
def host(monkeypatch):
    host = Host()
    for module in (boards, device_time, tuning):
        monkeypatch.setattr(module, "time", host)
    return host


@pytest.mark.parametrize("stalls", [0, 2])
def test_all_radios_get_unix_time_on_the_same_pulse(host, stalls, caplog):
    radios = [radio_on(host), radio_on(host, stalls=stalls)]
    usrp.prepare_radios(radios, 1e6, "external")
    assert [radio.label for radio in radios] == [START, START]
    assert host.now >= radios[0].set_at == radios[1].set_at
    for radio in radios:
        radio.set_clock_source.assert_called_once_with("external", uhd.ALL_MBOARDS)
        radio.set_time_source.assert_called_once_with("external", uhd.ALL_MBOARDS)
    assert "another host" not in caplog.text and "found no USRP sink" in caplog.text


@pytest.mark.parametrize(("pulse_offset", "n_names"), [(0.0, 2), (0.5, 1)])
def test_hosts_that_could_name_a_pulse_differently_say_so(host, caplog, pulse_offset, n_names):
    names = set()
    for host.error in (-0.05, 0.05):
        radio = radio_on(host, phase=0.5)
        usrp.prepare_radios([radio], 1e6, "external", pulse_offset=pulse_offset)
        names.add(radio.label)
    assert len(names) == n_names
    assert caplog.text.count("give every host pulse_offset=0.") == (2 if n_names == 2 else 0)


def test_gps_names_the_pulse_once_it_has_a_fix(host):
    host.error = 3.4
    radio = radio_on(host, fix_at=START + 60)
    usrp.prepare_radios([radio], 1e6, "gpsdo")
    assert radio.label == START and radio.set_at > START + 60


@pytest.mark.parametrize(
    ("fault", "source", "cause"),
    [
        ({"rate": 1.01e6}, "external", "chose 1010000"),
        ({"rate": 1e6 + 0.001}, "external", "Use usrp_array.* 1e6, 2e6, 5e6, 10e6 and 20e6"),
        ({"locks": False}, "external", "10 MHz"),
        ({"has_pps": (False, False)}, "gpsdo", "gpsdo PPS"),
        ({"has_pps": (True, False)}, "external", "PPS on every radio"),
        ({"fix_at": math.inf}, "gpsdo", "a GPS fix"),
        ({"stalls": 9}, "external", "too busy"),
        ({}, "internal", "need a common one"),
        ({}, "gps", "reference is 'gps'"),
    ],
)
def test_a_fault_is_named(host, fault, source, cause):
    with pytest.raises(ValueError, match=cause):
        usrp.prepare_radios([radio_on(host, **fault)], 1e6, source)

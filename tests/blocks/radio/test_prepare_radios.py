"""The virtual radio has one motherboard, so several are tried on a stand-in with its own clock."""

from types import SimpleNamespace

import pytest

from gnuradio import uhd
from mmimo.blocks.radio import usrp


class Host:
    now = 1_800_000_000.3

    def sleep(self, seconds):
        self.now += seconds

    def time(self):
        return self.now

    monotonic = time


class Radio:
    def __init__(self, host, rate=1e6, locks=True, has_pps=(True, True)):
        self.host, self.has_pps, self.set_at, self.sources = host, has_pps, None, []
        self.get_samp_rate = lambda: rate
        self.get_num_mboards = lambda: len(has_pps)
        self.get_mboard_sensor_names = lambda board: ["ref_locked"]
        self.get_mboard_sensor = lambda name, board: SimpleNamespace(to_bool=lambda: locks)
        self.set_clock_source = self.set_time_source = lambda *given: self.sources.append(given)

    def set_time_next_pps(self, time):
        self.set_at = (int(self.host.now) + 1, time.get_real_secs())

    def get_time_last_pps(self, board):
        pulse = int(self.host.now) if self.has_pps[board] else 0
        if self.set_at and pulse >= self.set_at[0]:
            return uhd.time_spec(self.set_at[1] + pulse - self.set_at[0])
        return uhd.time_spec(float(pulse % 1000))


@pytest.fixture
def host(monkeypatch):
    monkeypatch.setattr(usrp, "time", Host())
    return usrp.time


def test_all_radios_get_unix_time_on_the_same_pulse(host):
    radios = [Radio(host), Radio(host)]
    usrp.prepare_radios(radios, 1e6, "external")
    assert [radio.set_at for radio in radios] == [(1_800_000_002, 1_800_000_002.0)] * 2
    assert all(radio.sources == [("external", uhd.ALL_MBOARDS)] * 2 for radio in radios)
    assert host.now >= 1_800_000_002


@pytest.mark.parametrize(
    ("fault", "reference", "cause"),
    [
        ({"rate": 1.01e6}, "external", "chose 1010000"),
        ({"locks": False}, "external", "10 MHz"),
        ({"has_pps": (False, False)}, "gpsdo", "gpsdo PPS"),
        ({"has_pps": (True, False)}, "external", "PPS on every radio"),
        ({}, "internal", "need a common one"),
        ({}, "gps", "reference is 'gps'"),
    ],
)
def test_a_fault_is_named(host, fault, reference, cause):
    with pytest.raises(ValueError, match=cause):
        usrp.prepare_radios([Radio(host, **fault)], 1e6, reference)

import hashlib

import numpy as np
import pytest

import air
from helpers import gaussian
from mmimo.waveform.beacon_decoder import decode_beacon
from mmimo.waveform.marker import BEACON, MAX_NUMBER, PREAMBLE, noise_threshold

LAGS = np.array([0, 2, 5])


def test_markers_never_change_since_recordings_hold_them():
    signs = np.r_[PREAMBLE.samples(12345, 2), BEACON.samples(MAX_NUMBER, 2)].view("f4") > 0
    assert hashlib.sha256(signs.tobytes()).hexdigest()[:16] == "3d0305b8dcbf18ac"


def test_markers_have_constant_power_and_differ_from_frame_to_frame():
    markers = BEACON.samples(1 << 40, 200)
    assert abs(markers) == pytest.approx(1, abs=1e-6)
    overlap = abs(markers[:, 96:] @ markers[:, 96:].conj().T / 160) ** 2
    assert overlap[np.triu_indices(200, 1)].max() < 0.3
    assert PREAMBLE.search(markers[:1]).max() < 0.15


@pytest.mark.parametrize("number", [0, 1, 1_800_000_000_000, MAX_NUMBER])
def test_the_number_is_read_through_paths_and_noise(number):
    rng = np.random.default_rng(3)
    taps = np.zeros((4, 1, 6), complex)
    taps[:, 0, LAGS] = gaussian(rng, 4, 3) * [0.8, 0.4, 0.4]
    sent = np.pad(PREAMBLE.samples(number, 1), [(0, 0), (40, 40)])
    heard = air.noisy(rng, air.uplink(sent, taps), 0.3)
    assert PREAMBLE.search(heard).argmax() - 40 in LAGS
    assert PREAMBLE.decode(heard[:, 40:301], LAGS) == number
    assert BEACON.decode(heard[:, 40:301], LAGS) is None


@pytest.mark.parametrize("n_ports", [1, 8])
def test_noise_passes_the_threshold_as_often_as_it_should(n_ports):
    shares = PREAMBLE.search(gaussian(np.random.default_rng(4), n_ports, 100_000))
    assert np.mean(shares > noise_threshold(96, n_ports, 0.01)) == pytest.approx(0.01, rel=0.15)


def test_one_antenna_reads_many_beacons_at_0_db_and_never_a_wrong_number():
    rng = np.random.default_rng(5)
    trials = np.linspace(0.005, 0.009, 9)
    read = []
    for number in range(40):
        heard = air.Oscillator(-2, 0.0, number).receive(np.pad(BEACON.samples(number, 1)[0], 24))
        read.append(decode_beacon(air.noisy(rng, heard, 1.0), 24, trials))
        assert read[-1] is None or read[-1] == (number, pytest.approx(0.007, abs=6e-4))
    assert sum(result is not None for result in read) >= 20
    assert not any(decode_beacon(gaussian(rng, 304), 24, trials) for _ in range(20))

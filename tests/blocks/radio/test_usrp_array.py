"""The radios' block and prepare_radios, through the real gr-uhd blocks, on the virtual radio."""

import pickle
import shutil
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import pytest

import air
import mmimo
from helpers import gaussian
from virtual_radio import Radio, build_plugin, isolation

SECOND = 1_800_000_000
EPOCH = SECOND * 10**6 + 123_456
HEARD = gaussian(np.random.default_rng(1), 4, 1000)


@pytest.fixture(scope="module")
def script(tmp_path_factory):
    isolation()
    folder = tmp_path_factory.mktemp("radio")
    build_plugin(folder)
    return Path(shutil.copy(Path(__file__).with_name("radio_script.py"), folder))


@pytest.fixture
def run(script, tmp_path):
    with ExitStack() as stack:

        def run(options, boards=1, **faults):
            words = script, tmp_path / "radio", EPOCH, "--options", options
            radio = Radio(*words, channels=2, boards=boards, **faults)
            stack.enter_context(closing(radio)).receive(HEARD[: 2 * boards])
            seen = tmp_path / "radio/seen.pickle"
            return radio, None if radio.wait() else pickle.loads(seen.read_bytes())

        yield run


def sent_amplitude(radio, channel=0, board=0):
    bursts = radio.bursts(channel=channel, board=board)
    assert len(bursts) == 3, radio.log
    return np.mean([abs(samples) for _, samples in bursts])


def tuning_times(radio, board=0):
    return [time for name, time in radio.events(board).items() if name.startswith("tune")]


def test_two_radios_that_forget_their_tuning_work_as_one(run):
    options = {"n_antennas": 4, "n_transmit": 3, "reference": "gpsdo", "rx_gain": 70}
    radio, seen = run(options, boards=2, forgets=1, gps=5)
    assert seen, radio.log
    np.testing.assert_array_equal(seen["samples"], HEARD)
    sent = [sent_amplitude(radio, port % 2, port // 2) for port in range(3)]
    assert sent == pytest.approx([1, 2, 3])
    assert [tick for tick, _ in radio.bursts()] == [tick for tick, _ in radio.bursts(board=1)]

    times = tuning_times(radio) + tuning_times(radio, 1)
    assert len(times) == 7 and len(set(times)) == 1 and times[0] > EPOCH * 1000
    for board in (0, 1):
        assert radio.events(board)["pulse"] == 1_700_000_001 * 10**9  # the GPSDO's, with its fix
        assert radio.events(board)["start"] == (SECOND + 1) * 10**9
    assert seen["clock_delay"] > 0.77  # the senders wait until 0.1 s before that start
    read = [(s.direction, s.port, s.antenna, s.frequency, s.gain_db) for s in seen["settings"]]
    assert read == [
        *(("rx", port, "TX/RX", 3.5e9, 60) for port in range(4)),
        *(("tx", port, "TX/RX", 3.5e9, 10) for port in range(3)),
    ]
    assert "has no gain of 70 dB, and took 60 dB" in radio.log


@pytest.mark.parametrize("one_wire", [False, True])
def test_int16_passes_both_ways_as_it_is(run, one_wire):
    options = {"n_antennas": 4, "n_transmit": 3, "sample_format": "sc16", "one_wire": one_wire}
    radio, seen = run(options, boards=2, ppb=0.8)
    assert seen, radio.log
    codes = np.rint(np.clip(HEARD.astype("c8").view("f4"), -1, 1) * np.float32(32767))
    np.testing.assert_array_equal(seen["samples"], codes)
    assert [tags["rx_rate"] for tags in seen["tags"]] == [1e6] * 4
    sent = [sent_amplitude(radio, port % 2, port // 2) for port in range(3)]
    assert sent == pytest.approx([0.25, 0.5, 0.75], rel=1e-3)
    assert [tick for tick, _ in radio.bursts()] == [tick for tick, _ in radio.bursts(board=1)]


@pytest.mark.parametrize("rate", [7.68e6, 30.72e6])
def test_a_b210_keeps_its_time_and_the_nominal_rate(run, rate):
    radio, seen = run({"sample_rate": rate, "n_transmit": 1}, model="B210")
    assert seen, radio.log
    assert seen["settings"][0].sample_rate == pytest.approx(
        rate / 7.68e6 * 7680000.005983839, 1e-14
    )
    assert [tags["rx_rate"] for tags in seen["tags"]] == [rate, rate]
    np.testing.assert_array_equal(seen["samples"], HEARD[:2])
    assert seen["time"] == pytest.approx(SECOND, abs=1)
    assert "sends 79.75 dB under its full power" in radio.log


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"n_antennas": 4}, "has 2 channels, and 4 are asked of it"),
        ({"sample_rate": 7.68e6}, "gives 7142857.142857143 or 7692307.692307692"),
        ({"frequency": 7e9, "reference": "internal"}, "cannot tune to 7000000000 Hz"),
        ({"antenna": "RX1"}, "antenna is 'RX1'"),
    ],
)
def test_what_the_radio_cannot_do_is_named(run, options, cause):
    radio, seen = run(options)
    assert not seen and "InputError" in radio.log and cause in radio.log, radio.log


@pytest.mark.parametrize(("fft_size", "strength"), [(32, 0.1), (None, 0.1), (32, 100)])
def test_the_calibration_is_each_chains_gain_out_over_its_gain_in(
    script, tmp_path, fft_size, strength
):
    rng, options = (
        np.random.default_rng(2),
        {"n_antennas": 3, "n_transmit": 3, "fft_size": fft_size},
    )
    options["sample_format"] = "fc32" if fft_size else "sc16"
    words = script, tmp_path / "radio", EPOCH, "--options", options | {"reference": "internal"}
    sending, receiving = gaussian(rng, 2, 3, 1)
    coupling, origin = strength * gaussian(rng, 3, 3, 4), (SECOND + 3) * 10**6 - 1000
    with closing(Radio(*words, channels=3, delay=160, tail=20)) as radio:
        radio.wait_until(lambda: all(radio.bursts(channel=m) for m in range(3)))
        sent = np.array([air.lay_out(radio.bursts(origin, m), 20_000) for m in range(3)])
        heard = receiving * air.uplink(sending * sent, coupling + coupling.swapaxes(0, 1))
        heard[sent != 0] = 1  # an antenna that sends hears nothing of use
        radio.receive(air.noisy(rng, heard + 0.01, 1e-8), epoch=origin)
        if strength > 1:
            assert radio.wait() == 1 and "clips when antenna 0 sends" in radio.log, radio.log
            return
        assert radio.wait() == 0, radio.log
    found = mmimo.Calibration.load(radio.folder / "calibration.json").coefficients
    assert found.shape == ((24, 3) if fft_size else (3,))
    ratios = found / (sending / receiving)[:, 0]
    assert abs(ratios / ratios[..., :1] - 1).max() < 0.02


@pytest.mark.parametrize("n_prepared", [2, 1])
def test_prepare_radios_tunes_again_also_a_sink_that_it_was_not_given(run, n_prepared):
    radio, seen = run({"stock": True, "n_transmit": 2, "n_prepared": n_prepared}, forgets=1)
    assert seen, radio.log
    np.testing.assert_array_equal(seen["samples"], HEARD[:2])
    assert sent_amplitude(radio) == pytest.approx(1)
    assert np.count_nonzero(tuning_times(radio)) == 4


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"device": ["a", "b"], "n_antennas": 3}, "do not share out evenly"),
        ({"device": "a;a"}, "a radio of its own"),
        ({"device": 5}, "device is 5"),
        ({"n_antennas": 0}, "n_transmit is 0"),
        ({"sample_format": "sc8"}, "sample_format is 'sc8'"),
        ({"reference": "gps"}, "reference is 'gps'"),
    ],
)
def test_bad_arguments_are_refused_before_any_radio_is_opened(options, cause, monkeypatch):
    monkeypatch.delattr(mmimo.usrp_array, "_open")
    usual = {"device": "a", "n_antennas": 2, "sample_rate": 1e6, "frequency": 1e9}
    with pytest.raises(ValueError, match=cause):
        mmimo.usrp_array(**usual | options)

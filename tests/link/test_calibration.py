import json

import numpy as np
import pytest

import mmimo
from helpers import ROOT, gaussian, relative_error

SAMPLE = ROOT / "tests/samples/calibration_v1.json"


def soundings(n_antennas, noise=0.0):
    rng = np.random.default_rng(0)
    transmit, receive = rng.uniform(0.7, 1.4, (2, n_antennas)) * np.exp(
        6j * rng.random((2, n_antennas))
    )
    air = gaussian(rng, n_antennas, n_antennas)
    heard = receive[:, None] * (air + air.T) * transmit
    ratios = transmit / receive
    return heard + noise * gaussian(rng, *heard.shape), ratios / ratios[0]


@pytest.mark.parametrize(("noise", "tolerance"), [(0, 1e-9), (0.05, 0.02)])
def test_soundings_give_transmit_over_receive_gain(noise, tolerance):
    heard, ratios = soundings(24, noise)
    found = mmimo.calibrate(1e-6 * heard).coefficients
    assert relative_error(found / found[0], ratios) < tolerance


def test_neighbours_alone_are_enough():
    heard, ratios = soundings(12)
    found = mmimo.calibrate(np.triu(np.tril(heard, 1), -1)).coefficients
    assert relative_error(found / found[0], ratios) < 1e-9


def test_a_dead_transmitter_and_a_split_array_are_named():
    heard, _ = soundings(12, 0.01)
    dead = heard.copy()
    dead[:, 5] = 0.01 * gaussian(np.random.default_rng(1), 12)
    with pytest.raises(ValueError, match=r"antennas \[5\]"):
        mmimo.calibrate(dead)
    with pytest.raises(ValueError, match=r"groups|absent"):
        mmimo.calibrate(heard * np.kron(np.eye(2), np.ones((6, 6))))


@pytest.mark.parametrize("shape", [(5,), (3, 5)])
def test_saving_keeps_every_bit(tmp_path, shape):
    saved = mmimo.Calibration(gaussian(np.random.default_rng(2), *shape) / 3.0)
    saved.save(tmp_path / "c.json")
    assert np.array_equal(
        mmimo.Calibration.load(tmp_path / "c.json").coefficients, saved.coefficients
    )


def test_version_1_opens():
    assert mmimo.Calibration.load(SAMPLE).coefficients.tolist() == [1, 0.5 - 0.25j, -1.5j]


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"version": 2}, "version 2"),
        ({"format": "gr-mmimo plan"}, "not a calibration"),
        ({"coefficients_imag": [[0, 1]]}, "coefficients_imag"),
        ({"coefficients_real": [[0, 0, 0]]}, "a zero"),
    ],
)
def test_a_damaged_or_later_file_is_refused_by_name(tmp_path, change, named):
    (tmp_path / "c.json").write_text(json.dumps(json.loads(SAMPLE.read_text()) | change))
    with pytest.raises(ValueError, match=rf"c\.json.*{named}"):
        mmimo.Calibration.load(tmp_path / "c.json")


def test_a_pair_sounded_one_way_is_left_out_and_the_mean_power_is_one():
    heard, ratios = soundings(6)
    heard[1, 4] = 0
    expected = ratios / np.sqrt(np.mean(abs(ratios) ** 2))
    assert relative_error(mmimo.calibrate(heard).coefficients, expected) < 1e-9

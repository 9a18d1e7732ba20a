"""The demo's baseline."""

import numpy as np
import pytest

import mmimo
from mmimo.channels.models import make_medium
from mmimo.studies.simulation.comb import CombEstimator
from mmimo.studies.uplink import UplinkTrial


def test_on_a_flat_channel_the_comb_is_as_good_as_orthogonal_pilots_of_its_energy():
    gains, frame = np.array([1, 0.5, 0.2, 0.1]), mmimo.FrameFormat(1, fft_size=32, n_subcarriers=22)
    comb = CombEstimator(mmimo.design_pilots(gains, 1, 0.5), 64, 22)
    np.testing.assert_allclose((abs(comb.pilots_at(0)) ** 2).mean(axis=(0, 1)), 1)
    trial = UplinkTrial(
        comb, make_medium("rayleigh", frame, gains, 64), 0, pilots_at=comb.pilots_at
    )
    expected = 0.5 / (0.5 + gains * 22 / [6, 6, 5, 5])
    assert trial.measure(range(100))["nmse"] == pytest.approx(expected, rel=0.04)

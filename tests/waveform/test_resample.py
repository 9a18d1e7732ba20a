import numpy as np
import pytest

from mmimo.waveform.resample import resample


@pytest.mark.parametrize(("ppm", "worst"), [(0, 0.002), (2, 0.03), (-40, 0.03)])
@pytest.mark.parametrize("tone", [-0.42, 0.01, 0.375])
def test_a_tone_is_read_between_its_samples(ppm, worst, tone):
    starts, step = np.array([20.0, 20.31, 20.99]), 1 + ppm * 1e-6
    frames = np.tile(np.exp(2j * np.pi * tone * np.arange(30_050)), (3, 1))
    expected = np.exp(2j * np.pi * tone * (starts[:, None] + step * np.arange(30_000)))
    assert abs(resample(frames, starts, step, 30_000) - expected).max() < worst


def test_a_frame_is_zero_outside_its_samples():
    moved = resample(np.array([[1, 2j, 3]]), np.array([-20.0]), 1.0, 45)
    assert moved[0] == pytest.approx(np.pad([1, 2j, 3], (20, 22)), abs=1e-6)

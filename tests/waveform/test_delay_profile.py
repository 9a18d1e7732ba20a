import numpy as np
import pytest

from mmimo import FrameFormat
from mmimo.waveform.delay_profile import delay_profile


def test_each_path_peaks_at_its_delay_with_its_power():
    frame = FrameFormat(1, fft_size=256, cp_len=32, n_subcarriers=200)
    bins = np.r_[-100:0, 1:101][:, None, None]
    paths = {3.5: 1.0, 20.0: 0.1}
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((2, 40, 1)))
    h = sum(
        power**0.5 * phase * np.exp(-2j * np.pi * bins * delay / 256)
        for phase, (delay, power) in zip(phases, paths.items(), strict=True)
    )
    delays, (profile,) = delay_profile(frame, h)
    for delay, power in paths.items():
        assert profile[delays == delay] == pytest.approx([power], rel=0.01)
    assert profile[(abs(delays - 3.5) > 3) & (abs(delays - 20) > 3)].max() < 1e-3

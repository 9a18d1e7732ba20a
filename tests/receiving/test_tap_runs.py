"""Wideband frames that are received together, against one at a time."""

import numpy as np
import pytest

import mmimo
from helpers import gaussian, qpsk
from mmimo.estimation.wideband.estimator import Taps
from mmimo.receiving.receiver import Receiver
from mmimo.receiving.tap_runs import TapRuns

M, K, S = 8, 3, 150
FRAME = mmimo.FrameFormat(1, 4, fft_size=256, cp_len=18, n_subcarriers=S)
PLAN = mmimo.design_pilots([1, 0.5, 0.8], 1, 0.01, frame=FRAME, hopping=True)


@pytest.mark.parametrize("estimator", ["lmmse", "auto"])
def test_frames_taken_together_give_the_same(estimator):
    rng, n_frames = np.random.default_rng(0), 40
    h = gaussian(rng, 1, M, K) * np.exp(-0.1j * np.arange(S))[:, None, None]
    pilots = np.array([h @ PLAN.pilots_at(f).conj().swapaxes(1, 2) for f in range(n_frames)])
    data = h @ qpsk(rng, n_frames, S, K, 4)
    pilots, data = ((x + 0.1 * gaussian(rng, *x.shape)).astype("c8") for x in (pilots, data))
    pilots[13] = 0  # auto predicts this frame, in memory of its own
    pilots[22:] *= 30  # and here it starts anew
    results = []
    for step in (1, 4):
        receiver = Receiver(PLAN, FRAME, M, estimator)
        pieces = [
            receiver.receive(f, pilots[f : f + step], data[f : f + step])[:4]
            for f in range(0, n_frames, step)
        ]
        results.append([np.concatenate(parts) for parts in zip(*pieces, strict=True)])
    for alone, together in zip(*results, strict=True):
        np.testing.assert_array_equal(together, alone)
    assert abs(results[1][0][12] - h).mean() < 0.1


def test_a_run_ends_where_the_number_of_taps_changes():
    runs, first, errors = TapRuns(4), np.zeros(K, int), np.ones((S, K), "f4")
    for index, width in enumerate([16, 16, 32, 32]):
        values = runs.room((K, M, width)) if index % 3 else np.empty((K, M, width), "c8")
        values[...], first[:] = index, -index
        runs.add(Taps(values, first, index * errors))
    channels = runs.channels(160, S)
    assert [h.taps.shape for h, _ in channels] == [(2, K, M, 16), (2, K, M, 32)]
    for (h, error_var), indices in zip(channels, [(0, 1), (2, 3)], strict=True):
        for values in (h.taps, -h.first, error_var):
            assert [np.unique(frame).tolist() for frame in values] == [[i] for i in indices]

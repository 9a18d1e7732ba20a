"""The FFT window follows the delays, and fractions of a sample are removed, live and in replay."""

from fractions import Fraction

import numpy as np
import pmt
import pytest

import mmimo
from arriving import Arriving, delayed
from flows import Sink, feed, run, tag
from gnuradio import gr
from mmimo.blocks.streams.port_clocks import time_tag
from recorded import estimates

M, RATE = 6, 1e6
PLAN = mmimo.design_pilots([1, 0.8, 0.6, 0.5], 4, 1e-4, method="constant_modulus", hopping=True)
FRAME = mmimo.FrameFormat(4, 3, fft_size=64, cp_len=16)
MARKED = mmimo.FrameFormat(4, 3, preamble=True, fft_size=64, cp_len=16)


def stamps(offset, tick):
    rate = pmt.from_double(RATE)
    return [tag(offset, "rx_time", time_tag(Fraction(tick), RATE)), tag(offset, "rx_rate", rate)]


class Live:
    def __init__(self, streams, frame=FRAME, timing="start", tags=None, chunks=None, record=None):
        top, gatherer = gr.top_block(), mmimo.frame_gatherer(frame, M, timing)
        estimator = mmimo.channel_estimator(PLAN, frame, M)
        if isinstance(streams, mmimo.sigmf_source):
            for port in range(M):
                top.connect((streams, port), (gatherer, port))
        else:
            feed(top, gatherer, streams, tags, chunks)
        if record:
            sink = mmimo.sigmf_sink(record, M, plan=PLAN, frame=frame, timing=timing)
            feed(top, sink, streams, tags)
        top.connect(gatherer, estimator)
        self.h = Sink(top, estimator, frame.shape(M, 4))
        self.data = Sink(top, (gatherer, 1), frame.shape(M, frame.n_uplink))
        self.noise = Sink(top, (gatherer, 2), real=True)
        self.quiet = Sink(top, (gatherer, 3), (M, 40 if frame.guard else 64))
        run(top)


def over_noise_db(error):
    return 10 * np.log10(np.mean(abs(error) ** 2) / PLAN.noise_var)


@pytest.mark.parametrize("timing", ["start", "clock"])
@pytest.mark.parametrize(
    "paths", [[-2] * 4, [-1] * 4, [16] * 4, [-2, 3, 9, 14], [0, 0, 0, {0: -1, 16: -20}], [-9] * 4]
)
def test_arrivals_that_fit_the_prefix_leave_only_noise_and_keep_their_phase(paths, timing):
    link = Arriving(PLAN, FRAME, M, paths, 24)
    live = Live(link.air, timing=timing, tags=[stamps(0, 0)] * M)
    sent = link.data.reshape(4, 24, 3, -1) * PLAN.data_powers[:, None, None, None] ** 0.5
    data = np.einsum("smk,kfts->fsmt", link.channel, sent)
    assert over_noise_db(live.h.data[2:] - link.channel) < 0.3
    assert over_noise_db((live.data.data - data)[2:]) < 0.3
    assert np.mean(live.noise.data[2:]) == pytest.approx(PLAN.noise_var, rel=0.1)
    assert np.mean(abs(np.fft.fft(live.quiet.data[2:])[..., 25:40]) ** 2) / 64 < 1.1e-4


def test_a_weak_user_that_comes_before_the_preamble_lock_is_covered():
    link = Arriving(PLAN, MARKED, M, [5, 5, 5, {2: -12}], 12)
    shift = np.exp(2j * np.pi * 5 * np.r_[-24:0, 1:25] / 64)[:, None, None]
    assert over_noise_db(Live(link.air, MARKED, "preamble").h.data[3:] - link.channel * shift) < 0.3


@pytest.mark.parametrize("paths", [[0] * 4, [{0: 0, 19: -15}] * 4, [18] * 4])
def test_without_early_paths_the_window_stays_at_the_end_of_the_prefix(paths):
    link = Arriving(PLAN, FRAME, M, paths, 24)
    windows = link.air.reshape(M, 24, -1)[..., 16:80].transpose(1, 0, 2)
    assert np.array_equal(Live(link.air).quiet.data[4:], windows[4:])


def test_the_window_follows_a_jump_alike_in_any_cut_and_in_a_replay(tmp_path):
    early, late = (Arriving(PLAN, FRAME, M, [delay] * 4, 70) for delay in (-4.5, 16))
    air = np.c_[early.air[:, : 30 * FRAME.n_samples], late.air[:, 30 * FRAME.n_samples :]]
    air[2, 3 * FRAME.n_samples + 20] = np.nan
    whole, cut = Live(air, record=tmp_path / "run"), Live(air, chunks=[97, 560, 4000, 333, 51, 900])
    assert over_noise_db(whole.h.data[46:] - late.channel) < 0.3
    np.testing.assert_array_equal(whole.data.data, cut.data.data)
    np.testing.assert_allclose(
        estimates(mmimo.open_recording(tmp_path / "run"))[1], cut.h.data, 1e-5
    )


@pytest.mark.parametrize("lost", [0, 700])
@pytest.mark.parametrize("fractions", [[0.3] * 6, [0.3, 0.3, -0.45, -0.45, 0, 0.1]])
def test_a_restart_off_the_grid_leaves_a_still_channel_as_it_was(tmp_path, fractions, lost):
    first, restart = 10**12, 8 * FRAME.n_samples - 10
    link = Arriving(PLAN, FRAME, M, [6, 7, 8, 9], 16, first=first)
    after = delayed(link.air, -np.array(fractions))
    streams = np.c_[link.air[:, :restart], after[:, restart + lost :]]
    start = first * FRAME.n_samples
    tags = [
        stamps(0, start) + stamps(restart, start + restart + lost + Fraction(f)) for f in fractions
    ]
    live = Live(streams, timing="clock", tags=tags, record=tmp_path / "run")
    h = live.h.data
    assert len(h) == (14 if lost else 16)
    assert np.mean(abs(h[8:] - h[0]) ** 2) / np.mean(abs(h[0]) ** 2) < 10**-3.3
    assert np.allclose(estimates(mmimo.open_recording(tmp_path / "run"))[1], h, atol=1e-6)
    assert np.allclose(
        Live(mmimo.sigmf_source(tmp_path / "run"), timing="clock").h.data, h, atol=1e-6
    )


@pytest.mark.parametrize("paths", [[15.5] * 4, [14.5] * 4, [14.5, 15.5, 10.5, 16], [20] * 4])
def test_given_a_guard_the_window_follows_late_users_past_the_prefix(tmp_path, paths):
    frame = mmimo.FrameFormat(4, 3, guard=1, fft_size=64, cp_len=16)
    link, n = Arriving(PLAN, frame, M, paths, 30), frame.n_samples
    # The gap takes samples that only the late window of frame 20 needs.
    gap = 20 * n + frame.uplink_start + 1
    air, tags = (
        np.delete(link.air, np.s_[gap : gap + n], 1),
        [stamps(0, 0) + stamps(gap, gap + n)] * M,
    )
    whole = Live(air, frame, "clock", tags, record=tmp_path / "run")
    cut = Live(air, frame, "clock", tags, chunks=[80, 80, 40, 16, 80, 80])
    assert whole.h.indices.tolist() == [*range(20), *range(22, 30)]
    assert over_noise_db(whole.h.data - link.channel) < 3
    np.testing.assert_array_equal(whole.data.data, cut.data.data)
    assert np.allclose(estimates(mmimo.open_recording(tmp_path / "run"))[1], cut.h.data, atol=1e-6)

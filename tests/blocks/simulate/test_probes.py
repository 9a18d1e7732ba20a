"""The probes, on errors of a known size."""

import numpy as np
import pytest

import mmimo
from flows import Sink, feed, run, source
from gnuradio import blocks, gr
from helpers import gaussian


def test_the_wsmse_leaves_idle_users_out():
    plan = mmimo.design_pilots([1, 0.5, 0.25], 2, 0.1, active=[1, 0, 1])
    top, probe = gr.top_block(), mmimo.error_probe(plan, mmimo.FrameFormat(2), 4)
    h = gaussian(np.random.default_rng(0), 5, 4, 3)
    top.connect(source(h + np.array([0.1, 1, 0.2j])), probe)
    top.connect(source(h), (probe, 1))
    run(top)
    np.testing.assert_allclose(probe.nmse, [0.01, 2, 0.16], rtol=1e-4)
    assert probe.wsmse == pytest.approx(0.085, rel=1e-4)


def test_the_sinr_and_the_spectral_efficiency_of_the_band_in_use():
    frame = mmimo.FrameFormat(2, 8, fft_size=64, cp_len=16, n_subcarriers=48)
    top, symbols, length = gr.top_block(), mmimo.symbol_source(frame, 1), 20 * 8 * 48
    head = blocks.head(gr.sizeof_gr_complex, length)
    top.connect(symbols, head)
    sent = Sink(top, head)
    run(top)
    top, probe = gr.top_block(), mmimo.symbol_probe(frame, 1)
    feed(top, probe, sent.data + gaussian(np.random.default_rng(1), 1, length) / 15**0.5)
    run(top)
    assert probe.sinr == pytest.approx([15], rel=0.04)
    # 4 bits a symbol, less the shares of the pilots and the prefix.
    assert probe.spectral_efficiency == pytest.approx(4 * 8 / 10 * 64 / 80, rel=0.02)

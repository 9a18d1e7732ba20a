import numpy as np

import mmimo
from flows import Sink, run, source
from gnuradio import gr
from helpers import gaussian


def test_the_soft_demapper_weights_each_subcarrier():
    rng, frame = np.random.default_rng(0), mmimo.FrameFormat(1, 3, fft_size=8)
    symbols, sinr = gaussian(rng, 2, 400, 3, 6), rng.uniform(1, 9, (400, 6, 2)).astype(np.float32)
    top, block = gr.top_block(), mmimo.soft_demapper(frame, 2, "64qam")
    for user in range(2):
        top.connect(source(symbols[user].ravel(), chunk=100 + user), (block, user))
    top.connect(source(sinr.reshape(-1, 2), chunk=35), (block, 2))
    sinks = [Sink(top, (block, user), real=True) for user in range(2)]
    run(top)
    for user, sink in enumerate(sinks):
        expected = mmimo.soft_bits(symbols[user], sinr[:, None, :, user], "64qam")
        assert np.array_equal(sink.data, expected.ravel())

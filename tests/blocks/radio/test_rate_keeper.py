"""Each sample's value is its true time, so the output shows how far it is from the grid."""

import numpy as np
import pytest

from flows import Sink, run, source, time_tags
from gnuradio import gr
from mmimo.blocks.radio.rate_keeper import RateKeeper


@pytest.mark.parametrize("chunk", [None, 77])
@pytest.mark.parametrize("actual", [1_001_000, 999_000])
def test_samples_stay_within_half_a_sample_of_their_time(actual, chunk):
    steps = np.arange(5200) * 1e6 / actual
    times = np.r_[steps, 9000 + steps] + 0j
    tags = time_tags(0, 0, actual) + time_tags(5200, 9000, actual)
    top, keeper = gr.top_block(), RateKeeper(2, actual, 1e6)
    for port in range(2):
        top.connect(source(times, tags, chunk), (keeper, port))
    sinks = [Sink(top, (keeper, port)) for port in range(2)]
    run(top)
    for sink in sinks:
        restart = 5195 if actual > 1e6 else 5205
        assert sink.tags("rx_rate") == [(0, 1e6), (restart, 1e6)]
        claimed = np.r_[0:restart, 9000 : 9000 + restart]
        assert abs(sink.data.real - claimed).max() < 0.502
    assert keeper.counts["sample_slip"] == 10

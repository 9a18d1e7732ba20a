"""Packets from senders to the station, in flowgraphs."""

import numpy as np
import pytest

import mmimo
from packet_link import Uplink, random_packets

RATE = 1e6
OFDM = {"fft_size": 64, "cp_len": 8, "n_subcarriers": 48}
SCHEMES = ["64qam-3/4", "qpsk-1/2", "16qam-2/3", "64qam-2/3", "16qam-3/4", "qpsk-3/4"]


@pytest.mark.parametrize("n_pilots, wideband", [(6, False)])
def test_six_users_with_their_own_schemes_multipath_and_offsets(n_pilots, wideband):
    frame = mmimo.FrameFormat(n_pilots, 12, **OFDM)
    plan = mmimo.design_pilots([1] * 6, n_pilots, 10**-2.5, frame=frame if wideband else None)
    cycles = np.array([0.1, -0.1, 0.07, -0.1, 0.03, 0])
    air = {
        "multipath": [0.6, 0.25, 0.1, 0.05],
        "frequency_offsets": cycles * RATE / frame.n_samples,
        "sample_rate": RATE,
    }
    link = Uplink(plan, frame, 16, SCHEMES, air)
    sent = [[b"1", *random_packets(k, n), bytes(1500)] for k, n in enumerate([25, 5, 15, 25])]
    sent += [[b"the only one"], []]
    link.post(sent)
    link.run_to_the_end()
    assert link.received() == sent
    assert link.warnings() == []
    for metadata, _ in link.packets.all():
        assert metadata["mcs"] == SCHEMES[metadata["user"]]
        assert 18 < metadata["sinr_db"] < 38


@pytest.mark.parametrize("n_uplink", [1, 24, 200])
def test_small_flat_frames_carry_long_packets(n_uplink):
    plan, frame = mmimo.design_pilots([1, 0.5], 2, 0.01), mmimo.FrameFormat(2, n_uplink)
    link = Uplink(plan, frame, 8, ["qpsk-1/2", "16qam-3/4"], estimator="lmmse")
    sent = [random_packets(0, 4, 20), [b"x", bytes(range(250)) * 36 * (n_uplink > 1) + b"!"]]
    link.post(sent)
    link.run_to_the_end()
    assert link.received() == sent
    assert link.warnings() == []

"""The station learns a wideband link from a blind guess, in the running stream."""

import numpy as np
import pytest

import mmimo
from flows import run
from gnuradio import blocks, gr

FRAME, M = mmimo.FrameFormat(1, 2, guard=1, fft_size=64, cp_len=16), 8
GAINS = np.array([1, 0.3, 0.1, 0.03])
GUESS = mmimo.design_pilots(np.ones(4), 1, 1.0, frame=FRAME, hopping=True)


def link(station, **options):
    top, users = gr.top_block(), mmimo.simulated_users(GUESS, FRAME, **options)
    air = mmimo.array_channel(GUESS, FRAME, M, gains=GAINS, noise_var=1e-4, delays=[0, 3, 1, 6])
    for sender, receiver, count in ((users, air, 4), (air, station, M)):
        for port in range(count):
            top.connect((sender, port), (receiver, port))
    return top, users


def test_the_tracker_finds_gains_and_delays():
    gatherer, tracker = mmimo.frame_gatherer(FRAME, M), mmimo.gain_tracker(GUESS, FRAME, M)
    top, _ = link(gatherer, n_frames=200)
    top.connect(gatherer, tracker)
    top.connect((gatherer, 1), blocks.null_sink(8 * M * 2 * FRAME.n_carriers))
    top.connect((gatherer, 2), (tracker, 1))
    run(top)
    assert tracker.gains == pytest.approx(GAINS, rel=0.1)
    assert tracker.profiles @ tracker.delays == pytest.approx([0, 3, 1, 6], abs=0.2)


def test_the_controller_announces_a_plan_for_them():
    station, probe = (
        mmimo.uplink_receiver(GUESS, FRAME, M, adapt=True),
        mmimo.symbol_probe(FRAME, 4),
    )
    top, users = link(station)
    for user in range(4):
        top.connect((station, user), (probe, user))
    top.msg_connect(station, "plan", users, "plan")
    top.msg_connect(users, "ack", station, "ack")
    run(top, poll=lambda: station.count("plan_changed"))
    plan = station.controller.plan
    assert plan.gains == pytest.approx(GAINS, rel=0.25)
    assert plan.band.profiles @ plan.band.delays == pytest.approx([0, 3, 1, 6], abs=0.3)
    assert not station.count("plan_refused") and not station.count("unconfirmed")

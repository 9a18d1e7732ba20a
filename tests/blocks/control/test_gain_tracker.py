import numpy as np
import pytest

import mmimo
from flows import Messages, post, run
from gnuradio import gr

GAINS = np.linspace(1, 0.2, 6)


def track(plan, later=None):
    top, frame = gr.top_block(), mmimo.FrameFormat(4, guard=8)
    users = mmimo.simulated_users(plan, frame, n_frames=800)
    air = mmimo.array_channel(plan, frame, 32, gains=GAINS, noise_var=0.03)
    air.set_gains(GAINS * [1, 10, 1, 1, 1, 1], 410)
    gatherer, tracker = mmimo.frame_gatherer(frame, 32), mmimo.gain_tracker(plan, frame, 32)
    for sender, receiver, count in ((users, air, 6), (air, gatherer, 32), (gatherer, tracker, 2)):
        for port in range(count):
            top.connect((sender, port), (receiver, port))
    if later is not None:
        post(tracker, "plan", mmimo.plan_message(later, 100))
    published = Messages(top, tracker, port="gains")
    run(top)
    return tracker, {message["frame_index"]: message for message in published.all()}


def test_it_finds_unknown_gains_and_noise_and_follows_a_step():
    tracker, found = track(mmimo.design_pilots(np.ones(6), 4, 1.0, method="constant_modulus"))
    assert found[399]["gains"] == pytest.approx(GAINS, rel=0.08)
    assert found[399]["noise_var"] == pytest.approx(0.03, rel=0.08)
    assert found[474]["gains"][1] == pytest.approx(10 * GAINS[1], rel=0.1)
    assert tracker.gains[1] == pytest.approx(10 * GAINS[1], rel=0.05)


def test_it_gives_a_message_and_no_numbers_under_reused_pilots():
    plan, reuse = (
        mmimo.design_pilots(GAINS, 4, 0.03, method=m) for m in ("constant_modulus", "reuse")
    )
    tracker, found = track(plan, reuse)
    assert max(found) == 99 and tracker.gains is None and tracker.counts["unidentifiable"] == 1
    with pytest.raises(ValueError, match="cannot identify"):
        track(reuse)

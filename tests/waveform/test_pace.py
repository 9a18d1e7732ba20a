"""With a clock of the test's own, and a frame every millisecond."""

import math

import numpy as np
import pytest

from mmimo.waveform.pace import Pace


def receive(cost, *, live=True, speed=1.0, seconds=20, late_from=math.inf):
    """A frame takes ``cost`` seconds. Returns the pace, each frame's delay, and those dropped."""
    pace, now, frame, delays, dropped = Pace(0.1, live), 0.0, 1, [], 0
    jitter = iter(np.random.default_rng(0).exponential(2e-4, 10**5))
    while now < seconds:
        lag = 1.0 * (frame / 1000 > late_from)
        due = frame / 1000 / speed + lag
        now = max(now, due + next(jitter))
        at_hand = min(int((now - lag) * speed * 1000), frame + 30)  # the buffer's size
        keep_from = pace.keep_from(now, frame / 1000, at_hand / 1000)
        if keep_from is None:
            now, frame = now + cost, frame + 1
            delays.append(now - due)
        else:
            count = max(min(int(keep_from * 1000), at_hand) - frame, 0) + 1
            now, frame, dropped = now + 1e-4, frame + count, dropped + count
    return pace, np.array(delays), dropped


def test_a_receiver_three_times_too_slow_keeps_its_delay_and_a_third_of_the_frames():
    _, delays, dropped = receive(3e-3)
    assert delays.max() < 0.105 and len(delays) / (len(delays) + dropped) > 0.3


@pytest.mark.parametrize("speed", [1 - 1e-4, 1 + 1e-4])
def test_a_radio_is_recognised_and_its_drift_is_no_delay(speed):
    pace, _, dropped = receive(5e-4, live=False, speed=speed)
    assert pace.live and not dropped


@pytest.mark.parametrize(("cost", "speed"), [(3e-3, 100), (5e-4, 100), (5e-4, 0.97)])
def test_a_source_that_does_not_keep_time_is_not_live(cost, speed):
    pace, _, dropped = receive(cost, live=False, speed=speed)
    assert not pace.live and not dropped


def test_samples_that_have_become_late_for_good_are_taken_again():
    assert 0 < receive(5e-4, late_from=5)[2] < 600

"""With a clock of the test's own: a frame every 10 ms, and a deadline of 100 ms."""

import pytest

from mmimo.hosts.inbox import Inbox
from mmimo.hosts.records import Record


def play(senders, n_steps=300):
    """Each sender gives the frame that its host delivers at a step, or None."""
    events, taken = [], {}
    inbox = Inbox(len(senders), 32, 0.1, lambda event, host, _: events.append((event, host)))
    for step in range(n_steps):
        for host, sender in enumerate(senders):
            if (frame := sender(step)) is not None and frame >= 0:
                inbox.put(host, Record(frame, "", None, None, None), step / 100)
        while records := inbox.take(step / 100):
            taken[records[0][1].frame] = [host for host, _ in records]
    return events, taken


def on_time(step):
    return step


def test_a_host_within_the_deadline_is_waited_for():
    events, taken = play([on_time, on_time, lambda step: step - 8])
    assert not events and all(hosts == [0, 1, 2] for hosts in taken.values()) and len(taken) > 290


def test_a_host_that_skips_a_frame_is_not_late():
    events, taken = play([on_time, lambda step: None if step == 50 else step])
    assert not events and taken[50] == [0] and taken[51] == [0, 1]


def test_a_host_that_is_always_late_is_named_once():
    events, taken = play([on_time, on_time, lambda step: step - 20])
    assert events == [("host_late", 2)] and len(taken) == 300


def test_a_host_rejoins_though_it_is_a_little_behind():
    events, taken = play([on_time, on_time, lambda step: None if 50 < step < 150 else step - 3])
    assert events == [("host_late", 2), ("host_back", 2)]
    assert taken[100] == [0, 1] and taken[200] == [0, 1, 2]


@pytest.mark.parametrize("ahead", [1000, 2**50])
def test_a_host_whose_clock_is_ahead_cannot_take_over(ahead):
    events, taken = play([lambda step: step + ahead, on_time, on_time])
    assert set(events) == {("host_overflow", 0)} and sorted(taken) == list(range(300))


def test_all_hosts_may_start_again():
    events, taken = play([lambda step: step + 5000 if step < 100 else step - 100] * 3)
    assert [event for event, _ in events] == ["time_reversed"] and taken[150] == [0, 1, 2]


def test_the_last_host_goes_on_alone():
    _, taken = play([on_time] + [lambda step: step if step < 50 else None] * 3)
    assert sorted(taken) == list(range(300))

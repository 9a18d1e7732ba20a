"""Behind a live radio, the search for a fault does not hold up the samples."""

import threading

import numpy as np
import pytest

from mmimo.receiving import look
from mmimo.receiving.receiver import Receiver
from spoilt import named, uplink


def live_receiver(air):
    receiver = Receiver(air.plan, air.frame, 16, "lmmse", "irc")
    receiver.set_live(True)
    return receiver


@pytest.mark.parametrize("kind", ["flat", "wideband_bare"])
def test_looks_that_end_in_time_give_a_replays_results(kind, monkeypatch):
    monkeypatch.setattr(look, "PATIENCE_SECONDS", 100)
    air = uplink(kind, 28)
    samples = air.spoilt("tone")
    live = live_receiver(air).receive(0, *air.parts(samples))
    replay = air.receive(samples, "lmmse", "irc")
    assert np.array_equal(live.symbols, replay.symbols)
    assert live.findings == replay.findings and named(live) == [("interference",)]


def test_frames_go_on_past_a_slow_look_which_then_takes_effect(monkeypatch):
    air, released, take = uplink("flat", 200), threading.Event(), look.Look.take
    monkeypatch.setattr(look.Look, "take", lambda job: released.wait(60) and take(job))
    samples, receiver = air.spoilt("tone"), live_receiver(air)
    held = receiver.receive(0, *air.parts(samples[:30]))
    assert [finding.event for finding in held.findings].count("model_late") == 1
    assert receiver.detector.monitor.whitening is None

    monkeypatch.setattr(look, "PATIENCE_SECONDS", 100)
    released.set()
    for thread in threading.enumerate():
        if thread.name == "mmimo background":
            thread.join()
    later = receiver.receive(30, *air.parts(samples[30:]))
    assert ("interference",) in named(later)
    errors = [
        np.mean(abs(got - air.sent[-50:]) ** 2)
        for got in (later.symbols[-50:], air.receive().symbols[-50:])
    ]
    assert errors[0] < 2 * errors[1]

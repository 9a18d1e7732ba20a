"""uplink_receiver against the separate blocks, on any workers, on int16, and behind a radio."""

import threading
import time

import numpy as np
import pmt
import pytest

import air
import mmimo
from flows import Messages, Sink, feed, run, time_tags
from gnuradio import blocks, gr
from helpers import qpsk, relative_error
from mmimo.blocks.receive import frame_cutter, sample_receiver
from mmimo.estimation.adaptive.learner import Learner
from mmimo.receiving.receiver import Receiver
from mmimo.waveform import arrival_monitor
from mmimo.waveform.uplink import uplink_frames

M, K, N_FRAMES = 8, 3, 24
FRAME = mmimo.FrameFormat(1, 4, guard=1, fft_size=256, cp_len=18, n_subcarriers=150)
PLAN = mmimo.design_pilots([1, 0.5, 0.8], 1, 0.01, frame=FRAME, hopping=True)
LENGTH = 4 * 150


@pytest.fixture(scope="module")
def link():
    """What each user sent, (K, F, T * S), and the antennas' int16 codes, (M, samples, 2)."""
    rng = np.random.default_rng(0)
    data = qpsk(rng, K, N_FRAMES, LENGTH)
    sent = [uplink_frames(PLAN, FRAME, k, 0, data[k]).ravel() for k in range(K)]
    heard = air.uplink(sent, air.rayleigh_taps(rng, M, PLAN.gains, np.array([0.6, 0.3, 0.1])))
    parts = np.ascontiguousarray(air.noisy(rng, heard, PLAN.noise_var), "c8").view("f4")
    return data, np.rint(parts.reshape(M, -1, 2) * 32767 / 16).astype("i2")


def floats(codes):
    return (codes.astype("f4") * np.float32(1 / 32767)).view("c8")[..., 0]


QUIETER = mmimo.design_pilots(PLAN.gains / 256, 1, 0.01 / 256, frame=FRAME, hopping=True)


def received(codes, *, h=False, chunk=None, tags=None, **options):
    top, receiver = gr.top_block(), mmimo.uplink_receiver(QUIETER, FRAME, M, "auto", **options)
    if options.get("sample_format") == "sc16":
        for m, port in enumerate(codes):
            top.connect(blocks.vector_source_s(port.ravel().tolist(), False, 2), (receiver, m))
    else:
        feed(top, receiver, floats(codes), tags and [tags] * M, chunk and [chunk] * M)
    sinks = [Sink(top, (receiver, k), length=LENGTH) for k in range(K)]
    estimate = Sink(top, (receiver, K + 1), (150, M, K)) if h else None
    status = Messages(top, receiver)
    run(top)
    symbols = np.array([sink.data.reshape(-1, LENGTH) for sink in sinks])
    return symbols, estimate, sinks[0].indices, status


@pytest.fixture(scope="module")
def plain(link):
    return received(link[1], workers=1)[0]


def test_it_gives_what_the_separate_blocks_give(link, plain):
    top, gatherer = gr.top_block(), mmimo.frame_gatherer(FRAME, M)
    estimator = mmimo.channel_estimator(QUIETER, FRAME, M, "auto")
    detector = mmimo.uplink_detector(QUIETER, FRAME, M)
    feed(top, gatherer, floats(link[1]))
    top.connect(gatherer, estimator, detector)
    top.connect((gatherer, 1), (detector, 1))
    top.connect((estimator, 1), (detector, 2))
    sinks, h = [Sink(top, (detector, k)) for k in range(K)], Sink(top, estimator, (150, M, K))
    run(top)
    symbols, estimate, *_ = received(link[1], h=True)
    assert relative_error(plain, link[0]) < 0.1
    assert np.array_equal(symbols, plain) and np.array_equal(estimate.data, h.data)
    assert np.array_equal([sink.data for sink in sinks], plain.reshape(K, -1))


@pytest.mark.parametrize(
    "options", [{"workers": 3}, {"chunk": 701}, {"sample_format": "sc16"}], ids=str
)
def test_no_bit_depends_on(link, plain, options):
    assert np.array_equal(received(link[1], **options)[0], plain)


@pytest.fixture
def slow(monkeypatch):
    """On the receiver's clock each frame takes 0.1 s, and nothing else takes any time."""
    clock, receive = [0.0], Receiver.receive_pieces

    def slowly(self, frames, **options):
        clock[0] += 0.1 * len(frames.pilots)
        return receive(self, frames, **options)

    monkeypatch.setattr(Receiver, "receive_pieces", slowly)
    monkeypatch.setattr(frame_cutter, "time", type("Clock", (), {"monotonic": lambda: clock[0]}))


def test_behind_a_live_radio_whole_frames_are_dropped_and_each_is_reported(link, slow):
    rate = 100 * FRAME.n_samples
    codes = np.concatenate([link[1][:, : 16 * FRAME.n_samples]] * 20, axis=1)
    symbols, _, indices, status = received(codes, live=True, sample_rate=rate, max_delay=0.05)
    lost = [
        event["frame_index"] + offset
        for event in status.events("lost_frames")
        for offset in range(event["count"])
    ]
    assert lost and sorted([*indices, *lost]) == list(range(320))
    assert sum(event["count"] for event in status.events("overload")) == len(lost)
    assert relative_error(symbols, link[0][:, indices % 16]) < 0.1


def test_a_recording_with_a_radios_tags_loses_nothing_however_slow_the_receiver(link, plain, slow):
    tags = time_tags(0, 0)
    for tag in tags:
        tag.srcid = pmt.intern("usrp_source0")
    assert np.array_equal(received(link[1], timing="clock", tags=tags, chunk=2000)[0], plain)


def test_a_live_receiver_does_not_wait_for_the_search_for_arrivals(link, plain, monkeypatch):
    begun, released = threading.Event(), threading.Event()
    monkeypatch.setattr(
        arrival_monitor, "find_arrivals", lambda *_: [begun.set(), released.wait()][:0]
    )
    try:
        symbols = received(link[1], live=True, sample_rate=1e6, max_delay=3600)[0]
    finally:
        released.set()
    assert begun.is_set() and np.array_equal(symbols, plain)


@pytest.mark.parametrize(("frames_in_budget", "most"), [(0, 1), (2, 2), (9, 4)])
def test_large_frames_that_wait_are_taken_together(
    link, plain, monkeypatch, frames_in_budget, most
):
    counts, receive = [], Receiver.receive_pieces

    def counted(self, frames, **options):
        counts.append(len(frames.pilots))
        time.sleep(0.02)
        return receive(self, frames, **options)

    monkeypatch.setattr(Receiver, "receive_pieces", counted)
    monkeypatch.setattr(sample_receiver, "BATCH_BYTES", 0)
    budget = frames_in_budget * 8 * M * FRAME.n_samples
    monkeypatch.setattr(sample_receiver, "FEW_FRAMES_BYTES", budget)
    assert np.array_equal(received(link[1])[0], plain)
    assert max(counts) == most


def test_live_needs_a_sample_rate(link):
    with pytest.raises(mmimo.BlockError, match="give sample_rate"):
        received(link[1], live=True)


def test_a_live_receiver_goes_on_without_its_learner_and_says_so(monkeypatch):
    plan, frame = mmimo.design_pilots([1, 0.5], 2, 0.01, hopping=True), mmimo.FrameFormat(2)
    h = qpsk(np.random.default_rng(1), 6, 2) * np.sqrt(plan.gains)
    Y = np.array([h @ plan.pilots_at(f).conj().T for f in range(200)])
    Y = air.noisy(np.random.default_rng(2), Y, 0.01).astype("c8")
    released, learn = threading.Event(), Learner.learn
    monkeypatch.setattr(Learner, "learn", lambda *given: released.wait(30) and learn(*given))
    receiver = Receiver(plan, frame, 6, "auto", None)
    receiver.set_live(True)
    try:
        found = receiver.receive(0, Y[:100])
        receiver.receive(0, Y[:4])  # time runs backwards, while the learner is still at work
    finally:
        released.set()
    assert [finding.event for finding in found.findings] == ["model_late"]
    for first in range(4, 200, 2):
        while receiver.estimator._schedule.busy:
            time.sleep(0.001)
        later = receiver.receive(first, Y[first : first + 2])
    assert later.error_var.mean() < found.error_var.mean() / 3

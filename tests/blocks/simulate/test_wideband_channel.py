"""Paths and subcarrier files through ``array_channel``, against their defining sums."""

import numpy as np
import pytest

import mmimo
from flows import Sink, feed, run
from gnuradio import gr
from helpers import gaussian, qpsk, relative_error, shared_data
from mmimo.waveform.ofdm import modulate

RATE = 1e6
PLAN = mmimo.design_pilots([1, 0.25], 2, 0.1)
FRAME = mmimo.FrameFormat(2, 6, 4, fft_size=64, cp_len=40, n_subcarriers=40)
BINS = np.r_[-20:0, 1:21]
PILOTS_MIDDLE = (40 + 2 * 104 - 1) / 2


def through(sent, frame=FRAME, plan=PLAN, n_antennas=3, chunk=None, prepare=None, **options):
    """The received (M, samples), the true H, and the downlink's."""
    top = gr.top_block()
    air = mmimo.array_channel(plan, frame, n_antennas, noise_var=0, downlink_h=True, **options)
    if prepare:
        prepare(air)
    feed(top, air, sent, chunks=[chunk] * len(sent))
    antennas = [Sink(top, (air, m)) for m in range(n_antennas)]
    shape = frame.shape(n_antennas, plan.n_users)
    channels = [Sink(top, (air, n_antennas + extra), shape) for extra in (0, 1)]
    run(top)
    return np.array([sink.data for sink in antennas]), *(sink.data for sink in channels)


class MovingPaths:
    """Each path has one Doppler shift, so its amplitude is known at any time."""

    def __init__(self, doppler, latest=20):
        rng = np.random.default_rng(0)
        self.sizes, self.shifts = gaussian(rng, 3, 2, 4), doppler * rng.uniform(-1, 1, (2, 4))
        self.delays = rng.uniform(0, latest, (2, 4))

    def at(self, frames):
        return self.sizes * np.exp(2j * np.pi * np.multiply.outer(frames, self.shifts))[:, None]

    def response(self, frames):
        turns = np.exp(-2j * np.pi * np.multiply.outer(BINS / 64, self.delays))
        return np.einsum("fmkp,skp->fsmk", self.at(frames), turns)

    def model(self, **options):
        return mmimo.ReplayedPaths(self.at(np.arange(12)), self.delays / RATE, **options)


def tones(times):
    """Two users' signals, which are known between the samples too. (K, ...) for times (K, ...)."""
    frequencies = np.array([[-0.37, 0.02, 0.3], [-0.2, 0.11, 0.39]])
    return np.array(
        [
            np.exp(2j * np.pi * t[..., None] * f).sum(-1)
            for t, f in zip(times, frequencies, strict=True)
        ]
    )


@pytest.mark.parametrize(("doppler", "latest"), [(0, 20), (0.01, 150), (0.1, 20)])
def test_each_sample_is_the_sum_over_moving_paths(doppler, latest):
    paths, t = MovingPaths(doppler, latest), np.arange(8 * FRAME.n_samples)
    # An early user makes the air look ahead, so that the frames' ends are exact too.
    options = {"model": paths.model(), "sample_rate": RATE, "delays": [-1, -1]}
    received = through(tones([t, t]), chunk=999, **options)[0]
    sent_at = t + 1 - paths.delays[..., None]
    turns = np.exp(
        2j * np.pi * paths.shifts[..., None] * (sent_at - PILOTS_MIDDLE) / FRAME.n_samples
    )
    expected = np.einsum("mkp,kpt->mt", paths.sizes, turns * tones(sent_at))
    assert received.shape == expected.shape
    assert relative_error(received[:, 200:-50], expected[:, 200:-50]) < 2e-3


def test_the_true_h_is_the_files_at_the_pilots_and_has_aged_by_the_downlink():
    paths, sent = MovingPaths(0.1), np.zeros((2, 8 * FRAME.n_samples), "c8")
    later = (10 * 104 - 0.5 - PILOTS_MIDDLE) / FRAME.n_samples
    _, h, downlink = through(sent, model=paths.model(), sample_rate=RATE)
    assert relative_error(h, paths.response(np.arange(8))) < 3e-4
    assert relative_error(downlink, paths.response(np.arange(8) + later)) < 2e-3
    quarter = paths.model(frame_rate=RATE / FRAME.n_samples / 4)
    downlink = through(sent, model=quarter, sample_rate=RATE)[2]
    assert relative_error(downlink, paths.response(np.arange(8) + later / 4)) < 2e-3
    held = through(sent, model=paths.model(), sample_rate=RATE, ageing=False)[2]
    assert relative_error(held, h) < 1e-6


def test_separate_drops_hold_for_their_frames():
    model = mmimo.ReplayedPaths(gaussian(np.random.default_rng(0), 9, 3, 2, 4), np.arange(4) / RATE)
    _, h, downlink = through(np.zeros((2, 20 * FRAME.n_samples), "c8"), model=model)
    assert len(h) == 9 and np.array_equal(h, downlink)


def test_without_ofdm_or_a_sample_rate_the_paths_add_up():
    paths, frame = MovingPaths(0.05), mmimo.FrameFormat(2, 48)
    sent = gaussian(np.random.default_rng(1), 2, 400)
    received, h, _ = through(sent, frame, model=paths.model())
    moving = paths.at((np.arange(400) - 0.5) / 50).sum(axis=3)
    assert relative_error(received, np.einsum("tmk,kt->mt", moving, sent)) < 2e-3
    assert relative_error(h, paths.at(np.arange(8)).sum(axis=3)) < 1e-6


def subcarriers_of(samples):
    """(P, samples) -> (F, S, P, symbols), with the chirp left on."""
    symbols = samples.reshape(len(samples), -1, 12, 104)[..., 40:]
    return np.fft.fft(symbols)[..., BINS].transpose(1, 3, 0, 2)


@pytest.mark.parametrize("delays", [0, [3, 30]])
def test_a_file_with_subcarriers_multiplies_each_one(tmp_path, delays):
    rng = np.random.default_rng(2)
    h = gaussian(rng, 5, 44, 3, 2)
    np.savez(tmp_path / "h.npz", h=h)
    sent = modulate(FRAME, qpsk(rng, 5, 40, 2, 12)).swapaxes(0, 1).reshape(2, -1)
    received, true_h, _ = through(sent, model="file", path=tmp_path / "h.npz", delays=delays)
    expected = h[:, 2:-2] * np.sqrt(PLAN.gains / (abs(h) ** 2).mean(axis=(0, 1, 2)))
    expected = expected * np.exp(-2j * np.pi * np.outer(BINS / 64, delays))[:, None]
    assert relative_error(true_h, expected) < 1e-5
    uplink = subcarriers_of(received)[..., :8]
    assert relative_error(uplink, expected @ subcarriers_of(sent)[..., :8]) < 1e-5


@pytest.mark.parametrize(("delay", "chunk"), [(-3, None), (-3, 37), (-120, 37)])
def test_an_early_user_is_early_across_frames_and_up_to_the_end(delay, chunk):
    sent, frame = gaussian(np.random.default_rng(3), 2, 500), mmimo.FrameFormat(2, 48)
    options = {"model": "time_varying", "doppler": 0, "chunk": chunk}
    h = through(sent, frame, **options)[1][0]
    received = through(sent, frame, delays=[delay, 2], **options)[0]
    arriving = [np.r_[sent[0, -delay:], np.zeros(-delay)], np.r_[0, 0, sent[1, :-2]]]
    assert relative_error(received, h @ arriving) < 1e-5


def test_an_overflow_loses_only_its_own_frames_though_a_user_is_early():
    sent, frame = gaussian(np.random.default_rng(3), 2, 500), mmimo.FrameFormat(2, 48)
    options = {"delays": -2, "sample_rate": RATE}
    whole = through(sent, frame, **options)[0].reshape(3, 10, 50)
    cut = through(sent, frame, prepare=lambda air: air.drop_frames(3, 4), **options)[0]
    kept = whole[:, [0, 1, 2, 3, 7, 8, 9], :48]
    assert relative_error(cut.reshape(3, -1, 50)[..., :48], kept) < 1e-5


def test_frames_that_are_held_back_come_out_on_one_wire_and_after_a_restart():
    frame, top = mmimo.FrameFormat(2, 48), gr.top_block()
    users = mmimo.simulated_users(PLAN, frame, n_frames=7, one_wire=True)
    air = mmimo.array_channel(PLAN, frame, 3, "clustered", delays=-2, one_wire=True)
    top.connect(users, air)
    sink = Sink(top, air, (3,))
    run(top)
    run(top)
    first, second = sink.data.reshape(2, 7 * 50, 3)
    assert relative_error(second, first) < 1e-6


def test_an_urban_file_gives_its_own_h_at_15_khz():
    path = shared_data("channels/uma_paths.npz")
    frame = mmimo.FrameFormat(1, fft_size=2048, cp_len=144, n_subcarriers=1200)
    model = mmimo.load_channel(path).part(4, np.ones(32))
    plan = mmimo.design_pilots(np.ones(32), 1, 0.1)
    h = through(np.zeros((32, 2 * frame.n_samples), "c8"), frame, plan, 4, model=model)[1]
    a, tau = (np.load(path)[name] for name in ("a", "tau"))
    a = a[:, :4] / np.sqrt((abs(a[:, :4]) ** 2).sum(axis=3).mean(axis=(0, 1)))[:, None]
    turns = np.exp(-2j * np.pi * np.multiply.outer(15e3 * np.r_[-600:0, 1:601], tau))
    assert relative_error(h, np.einsum("fmkp,skp->fsmk", a[:2], turns)) < 3e-4


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"model": "clustered", "multipath": [1, 1]}, "multipath needs"),
        ({"model": "clustered", "delay_spread": 100}, "delay_spread is 100"),
        ({"model": "clustered", "array_shape": (2, 2)}, "array_shape"),
        ({"model": "clustered", "delay_spread": 1e-4, "sample_rate": 1e9}, "4096 samples"),
        ({"model": mmimo.ReplayedChannel(np.ones((1, 8, 3, 2)))}, "has 8 subcarriers"),
        ({"impairments": mmimo.Impairments(noisy=[3])}, "noisy names port 3"),
    ],
)
def test_bad_arguments_are_named(options, named):
    with pytest.raises(ValueError, match=named):
        mmimo.array_channel(PLAN, FRAME, 3, **options)

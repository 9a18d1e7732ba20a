"""The simulated air, against plain NumPy on its true channel."""

import numpy as np
import pytest

import mmimo
from beacon_link import error_with_offsets
from flows import Messages, Sink, feed, run
from gnuradio import gr
from helpers import gaussian, relative_error

PLAN = mmimo.design_pilots([1, 0.25], 2, 0.1)
FLAT, OFDM = mmimo.FrameFormat(2, 48), mmimo.FrameFormat(2, fft_size=64, cp_len=40)


def through(sent, frame=FLAT, n_antennas=3, chunk=None, prepare=None, **options):
    """Returns the received (F, M, n_samples) and the true H."""
    top, air = gr.top_block(), mmimo.array_channel(PLAN, frame, n_antennas, **options)
    if prepare:
        prepare(air)
    feed(top, air, sent, chunks=[chunk] * 2)
    antennas = [Sink(top, (air, m)) for m in range(n_antennas)]
    truth = Sink(top, (air, n_antennas), frame.shape(n_antennas, 2))
    run(top)
    return np.stack([sink.data.reshape(-1, frame.n_samples) for sink in antennas], 1), truth.data


def samples(n_frames):
    sent = gaussian(np.random.default_rng(0), 2, n_frames * FLAT.n_samples)
    return sent, sent.reshape(2, n_frames, -1).swapaxes(0, 1)


def test_it_applies_the_true_channel_and_noise_whatever_the_chunks():
    sent, frames = samples(200)
    received, h = through(sent, n_antennas=8, seed=5)
    assert np.mean(abs(received - h @ frames) ** 2) == pytest.approx(0.1, rel=0.02)
    np.testing.assert_allclose((abs(h) ** 2).mean(axis=(0, 1)), PLAN.gains, rtol=0.08)
    assert np.array_equal(through(sent, n_antennas=8, seed=5, chunk=37)[0], received)


def test_a_file_is_played_once_at_the_plans_gains(tmp_path):
    h = gaussian(np.random.default_rng(1), 7, 3, 2) * 1e-5
    np.savez(tmp_path / "h.npz", h=h)
    played = through(samples(20)[0], model="file", path=tmp_path / "h.npz")[1]
    assert relative_error(played, h * np.sqrt(PLAN.gains / (abs(h) ** 2).mean(axis=(0, 1)))) < 1e-6


def test_whole_delays_offsets_and_phases():
    sent, phases = samples(6)[0], np.array([0, 1, 2])
    still = {"model": "time_varying", "doppler": 0, "noise_var": 0}
    h = through(sent, **still)[1][0]
    options = {"delays": [0, 3], "frequency_offsets": [7, -30], "antenna_phases": phases}
    received = through(sent, sample_rate=1000, **options, **still)[0]
    arriving = np.array([sent[0], np.r_[np.zeros(3), sent[1, :-3]]])
    arriving = arriving * np.exp(2j * np.pi * np.outer([0.007, -0.03], np.arange(300)))
    expected = np.exp(1j * phases)[:, None] * h @ arriving
    assert relative_error(received.swapaxes(0, 1).reshape(3, -1), expected) < 1e-5


def test_quantising_is_to_the_nearest_step_within_full_scale():
    sent = samples(20)[0]
    exact = through(sent)[0].view("f4")
    coarse = through(sent, bits=4, full_scale=2)[0].view("f4")
    assert np.unique(coarse).tolist() == ((np.arange(16) - 7.5) / 4).tolist()
    assert abs(coarse - np.clip(exact, -2, 2)).max() <= 1 / 8 + 1e-6


def test_gains_step_on_their_frame():
    sent = samples(10)[0]
    stepped = through(sent, prepare=lambda air: air.set_gains([1, 25], 4))[1]
    ratios = (stepped / through(sent)[1]).real[:, 0]
    np.testing.assert_allclose(ratios, [[1, 1]] * 4 + [[1, 10]] * 6, rtol=1e-5)


def estimated(plan, frame, n_frames, overflows=(), **options):
    top = gr.top_block()
    users = mmimo.simulated_users(plan, frame, n_frames=n_frames)
    air = mmimo.array_channel(plan, frame, 4, sample_rate=1e6, **options)
    gatherer, probe = mmimo.frame_gatherer(frame, 4, "clock"), mmimo.error_probe(plan, frame, 4)
    for sender, receiver, count in ((users, air, plan.n_users), (air, gatherer, 4)):
        for port in range(count):
            top.connect((sender, port), (receiver, port))
    top.connect(gatherer, mmimo.channel_estimator(plan, frame, 4), probe)
    top.connect((air, 4), (probe, 1))
    for overflow in overflows:
        air.drop_frames(*overflow)
    status = Messages(top, gatherer)
    run(top)
    return probe, status


@pytest.mark.parametrize(("delays", "fits"), [([16.5, 18.25], True), ([0, 50], False)])
def test_the_prefix_absorbs_multipath_and_fractional_delays(delays, fits):
    plan = mmimo.design_pilots([1, 0.25], 2, 1e-3)
    probe, _ = estimated(plan, OFDM, 60, multipath=[1, 0, 0.5, 0.2], delays=delays)
    assert probe.frames == 60
    assert (probe.wsmse == pytest.approx(plan.wsmse, rel=0.05)) == fits


def test_an_overflow_loses_just_those_frames():
    probe, status = estimated(PLAN, FLAT, 900, [(3, 10), (400, 20)])
    lost = [(m["frame_index"], m["count"]) for m in status.events("lost_frames")]
    assert (lost, probe.frames) == ([(10, 3), (20, 400)], 497)
    assert probe.wsmse == pytest.approx(PLAN.wsmse, rel=0.06)


@pytest.mark.parametrize(("turns", "loss_db"), [(0.03, (0, 0.2)), (0.2, (1, 4))])
def test_a_residual_offset_costs_what_the_closed_form_says(turns, loss_db):
    """``turns`` is the phase that the offset gathers over the pilots."""
    plan = mmimo.design_pilots(np.ones(16), 16, 0.1, method="constant_modulus")
    offsets = turns / 16 * (-1) ** np.arange(16)
    probe, _ = estimated(plan, mmimo.FrameFormat(16), 1500, frequency_offsets=1e6 * offsets)
    expected = error_with_offsets(plan, offsets)
    assert probe.wsmse == pytest.approx(expected, rel=0.015)
    assert loss_db[0] < 10 * np.log10(expected / plan.wsmse) < loss_db[1]


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"model": "rician"}, "model is 'rician'"),
        ({"frequency_offsets": 5}, "sample_rate"),
        ({"bits": 8}, "full_scale"),
        ({"delays": [1, 2, 3]}, "delays"),
        ({"noise_var": -1}, "noise_var is -1"),
    ],
)
def test_bad_arguments_are_named(options, named):
    with pytest.raises(ValueError, match=named):
        mmimo.array_channel(PLAN, FLAT, 3, **options)

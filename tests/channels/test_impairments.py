"""Each impairment is measured on the samples, beside the same air without it."""

import numpy as np
import pytest

import mmimo
from helpers import gaussian, qpsk, relative_error
from mmimo import Impairments
from mmimo.channels.air import Air
from mmimo.waveform.ofdm import demodulate, modulate

PLAN = mmimo.design_pilots([1, 0.25], 2, 0.01)
FLAT = mmimo.FrameFormat(2, 48)
SENT = gaussian(np.random.default_rng(0), 400, 2, 50) * 0.5**0.5
SIGNAL = 1.25 / 2


def through(impairments=None, sent=SENT, frame=FLAT, step=400, start=0, **options):
    air = Air(PLAN, frame, 4, impairments=impairments, **options)
    samples, channels = [], []
    for first in range(0, len(sent), step):
        terms = air.draw(start + first, len(sent[first : first + step]))
        samples.append(air.receive(start + first, sent[first : first + step], terms))
        channels.append(air.channel(start + first, terms))
    return np.concatenate([*samples, air.flush()] if air.n_held else samples), np.vstack(channels)


def added(**wanted):
    """What the impairments add, as (M, samples)."""
    return (through(Impairments(**wanted))[0] - through()[0]).swapaxes(0, 1).reshape(4, -1)


def test_phase_and_gain_jitter_have_their_sizes_and_are_in_the_true_h():
    samples, h = through(Impairments(phase_jitter_deg=90, gain_jitter_db=2), noise_var=0)
    ratios = (h / through()[1])[:, 0]
    assert relative_error(samples, h[:, 0] @ SENT) < 1e-6
    assert ratios.std(axis=1).max() < 1e-5
    phases = np.degrees(np.angle(ratios[:, 0]))
    assert abs(phases).max() <= 90 and phases.std() == pytest.approx(90 / 3**0.5, rel=0.06)
    assert np.std(20 * np.log10(abs(ratios))) == pytest.approx(2, rel=0.08)
    assert abs(np.corrcoef([*phases[1:].T, *phases[:-1].T]) - np.eye(4)).max() < 0.2


def test_timing_jitter_tilts_each_users_phase_in_samples_and_true_h():
    frame = mmimo.FrameFormat(2, fft_size=64, cp_len=40, n_subcarriers=40)
    symbols = qpsk(np.random.default_rng(1), 300, 40, 2, 2)
    options = {"sent": modulate(frame, symbols), "frame": frame, "noise_var": 0, "delays": 20}
    samples, h = through(Impairments(timing_jitter=0.9), **options)
    assert relative_error(demodulate(frame, samples), h @ symbols) < 1e-4
    ratios = (h / through(**options)[1])[:, :, 0]
    delays = np.angle(ratios[:, 1:20] / ratios[:, :19]).mean(axis=1) * 64 / (2 * np.pi)
    assert delays.std() == pytest.approx(0.9, rel=0.08) and abs(delays.mean()) < 0.12


def test_dc_tone_and_interferer_have_their_level_and_spectrum():
    dc, tone, wide = added(dc_db=-10), added(tone_db=0, tone_frequency=0.2), added(interferer_db=3)
    for extra, level in ((dc, 0.1), (tone, 1), (wide, 2)):
        assert np.mean(abs(extra) ** 2) == pytest.approx(level * SIGNAL, rel=0.03)
        assert np.linalg.svd(extra, compute_uv=False)[1] < 1e-4 * np.linalg.norm(extra)
    assert dc.std(axis=1).max() < 1e-5
    assert relative_error(tone, tone[:, :1] * np.exp(0.4j * np.pi * np.arange(20000))) < 1e-5
    bands = (abs(np.fft.fft(wide[0])) ** 2).reshape(10, -1).mean(axis=1)
    assert bands.max() < 1.2 * bands.min()


def test_faulty_ports():
    wanted = Impairments(unplugged=[0], noisy=[1], noisy_db=20, skewed=[2], skew=3, swapped=[3])
    (samples, h), clean = through(wanted), through()[0]
    assert np.mean(abs(samples[:, 0]) ** 2) == pytest.approx(0.01, rel=0.03)
    assert not h[:, :, 0].any()
    noise = samples[:, 1] - (h[:, 0] @ SENT)[:, 1]
    assert np.mean(abs(noise) ** 2) == pytest.approx(1, rel=0.03)
    assert np.array_equal(samples[:, 2].ravel()[3:], clean[:, 2].ravel()[:-3])
    assert np.array_equal(samples[:, 3], clean[:, 3].imag + 1j * clean[:, 3].real)


def test_the_stations_troubles_keep_to_their_frames():
    extra = added(dc_db=0, tone_db=0, unplugged=[1], skewed=[2], start_frame=5, end_frame=8)
    assert np.flatnonzero(extra.reshape(4, 400, 50).any(axis=(0, 2))).tolist() == [5, 6, 7]


def test_users_join_leave_and_come_back():
    samples, h = through(Impairments(joins={0: 2, 1: 5}, leaves={0: 6, 1: 3}), noise_var=0)
    assert (h[:8, 0, 0] != 0).T.tolist() == [[0, 0, 1, 1, 1, 1, 0, 0], [1, 1, 1, 0, 0, 1, 1, 1]]
    assert relative_error(samples, h[:, 0] @ SENT) < 1e-6


def test_all_at_once_do_not_depend_on_the_calls_even_at_unix_time():
    jitters = {"phase_jitter_deg": 180, "timing_jitter": 0.5, "gain_jitter_db": 1}
    ports = {"unplugged": [0], "noisy": [1], "skewed": [2], "swapped": [3]}
    wanted = Impairments(dc_db=0, tone_db=0, interferer_db=0, **jitters, **ports)
    whole, pieces = (through(wanted, SENT[:30], step=n, start=1 << 46)[0] for n in (30, 1))
    assert len(whole) == 30 and relative_error(pieces, whole) < 1e-5


@pytest.mark.parametrize(
    "wrong",
    [{"timing_jitter": -1}, {"dc_db": "x"}, {"noisy": [0.5]}, {"joins": [1]}, {"leaves": {0: -1}}],
)
def test_bad_values_are_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        Impairments(**wrong)

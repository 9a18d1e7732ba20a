import numpy as np
import pytest

import air
import mmimo
from helpers import gaussian, qpsk, relative_error
from mmimo.waveform.ofdm import demodulate, modulate
from mmimo.waveform.uplink import uplink_frames

FRAME = mmimo.FrameFormat(4, 3, fft_size=64, cp_len=16)
GAINS = [1.0, 0.5, 0.7, 0.2, 0.9, 0.4]
PLAN = mmimo.design_pilots(GAINS, 4, 0.1, powers=[1, 2, 3, 1, 2, 3], hopping=True)


@pytest.mark.parametrize(("size", "used"), [(4, None), (64, None), (64, 62), (64, 5), (75, 40)])
def test_dc_and_the_band_edges_stay_empty(size, used):
    frame = mmimo.FrameFormat(1, fft_size=size, cp_len=3, n_subcarriers=used)
    symbols = qpsk(np.random.default_rng(0), 1, frame.n_carriers, 1, 1)
    samples = modulate(frame, symbols)[0, 0]
    assert (samples[:3] == samples[-3:]).all()
    power = abs(np.fft.fft(samples[3:], norm="ortho")) ** 2
    bins = np.fft.fftfreq(size, 1 / size).round()[power > 1e-9]
    assert power[power > 1e-9] == pytest.approx(np.ones(frame.n_carriers), rel=1e-5)
    assert 0 not in bins
    assert abs(bins).max() == -(-frame.n_carriers // 2) < size / 2
    assert relative_error(demodulate(frame, samples[None, None]), symbols) < 1e-6


@pytest.mark.parametrize(("size", "used"), [(16, 12), (64, 48), (64, 52), (2048, 1200)])
def test_a_pilot_symbol_has_a_low_peak_even_between_its_samples(size, used):
    frame = mmimo.FrameFormat(1, fft_size=size, n_subcarriers=used)
    spectrum = np.fft.fft(modulate(frame, np.ones((1, used, 1, 1), "c8"))[0, 0])
    power = abs(np.fft.ifft(np.insert(spectrum, size // 2, np.zeros(7 * size)))) ** 2
    assert 10 * np.log10(power.max() / power.mean()) < 5.5  # an impulse has 10 log10(used)


@pytest.mark.parametrize(("longest", "holds"), [(16, True), (24, False)])
def test_the_model_holds_on_each_subcarrier_while_the_paths_fit_the_prefix(longest, holds):
    rng = np.random.default_rng(1)
    taps = air.rayleigh_taps(rng, 5, GAINS, np.ones(longest + 1))
    data = qpsk(rng, 6, 2, 3 * 48)
    sent = [uplink_frames(PLAN, FRAME, k, 7, data[k]).ravel() for k in range(6)]
    heard = air.uplink(sent, taps).reshape(5, 2, -1).transpose(1, 0, 2)
    for f, symbols in enumerate(demodulate(FRAME, heard)):
        payload = (
            data[:, f].reshape(6, 3, 48).transpose(2, 0, 1) * np.sqrt(PLAN.powers / 4)[:, None]
        )
        h = air.response(FRAME, taps)
        expected = np.concatenate([h @ PLAN.pilots_at(7 + f).conj().T, h @ payload], axis=2)
        assert (relative_error(symbols, expected) < 1e-5) == holds


def test_a_subcarrier_has_the_noise_of_a_sample():
    noise = gaussian(np.random.default_rng(2), 100, 4, 3 * 80)
    assert np.var(demodulate(FRAME, noise)) == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize(("delay", "holds"), [(-6, False), (-5, True), (11, True), (12, False)])
def test_an_advanced_window_admits_early_paths_and_keeps_the_phase_reference(delay, holds):
    symbols = qpsk(np.random.default_rng(3), 2, 48, 3, 4)
    heard = np.roll(modulate(FRAME, symbols), delay, axis=2)
    response = np.exp(-2j * np.pi * np.r_[-24:0, 1:25] * delay / 64)[:, None, None]
    assert (relative_error(demodulate(FRAME, heard, advance=5), symbols * response) < 1e-5) == holds


def test_each_ports_fraction_of_a_sample_is_removed():
    fractions, bins = np.array([0.3, -0.45, 0]), np.r_[-24:0, 1:25]
    tones = qpsk(np.random.default_rng(4), 48)

    def sampled(lateness):
        times = np.arange(-16, 64) + lateness[:, None]
        return (np.exp(2j * np.pi * times[..., None] * bins / 64) @ tones)[None]

    found = demodulate(FRAME, sampled(fractions), advance=2, fractions=fractions)
    assert relative_error(found, demodulate(FRAME, sampled(0 * fractions))) < 1e-5

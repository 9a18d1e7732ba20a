"""``auto`` across subcarriers, with pilots that are the same on all of them."""

import numpy as np
import pytest

import mmimo
from helpers import gaussian, relative_error, shared_data
from mmimo.estimation.adaptive.subbands import subband_slices
from multipath import bins, path_channel
from uplink import errors, honest_error, pilots_through

GAINS = np.array([1, 0.7, 0.4, 0.2])
PLAN = mmimo.design_pilots(GAINS, 4, 0.1, hopping=True)


def ofdm(n_carriers):
    size = 1 << n_carriers.bit_length()
    return mmimo.FrameFormat(4, 1, fft_size=size, cp_len=size // 4, n_subcarriers=n_carriers)


def channel(n_carriers, delays, n_frames=30, doppler=None, antennas=8):
    """Paths of equal power, or independent subcarriers if ``delays`` is None."""
    rng = np.random.default_rng(3)
    if delays is None:
        return gaussian(rng, n_frames, n_carriers, antennas, 4) * np.sqrt(GAINS)
    powers = np.ones(np.shape(delays))
    return path_channel(rng, ofdm(n_carriers), GAINS, antennas, n_frames, powers, delays, doppler)


def estimate(Y, plan=PLAN, method="auto"):
    return mmimo.make_estimator(plan, Y.shape[2], method).estimate(Y)


@pytest.mark.parametrize("n_carriers", [8, 100, 101, 201, 301, 1200, 3276])
def test_subbands_cover_the_band_and_leave_dc_between_them(n_carriers):
    every, parts = bins(ofdm(n_carriers)), subband_slices(n_carriers)
    assert set(np.concatenate([every[part] for part in parts])) == set(every)
    assert len({tuple(every[part] - every[part][0]) for part in parts}) == 1


@pytest.mark.parametrize(("n_pilots", "noise_var"), [(4, 0.1), (2, 0.01), (4, 1e-5), (4, 3)])
@pytest.mark.parametrize(
    "delays", [[0.0], np.linspace(0, 16, 24), None], ids=["flat", "full", "iid"]
)
def test_it_does_no_harm_and_knows_its_error(delays, n_pilots, noise_var):
    plan, h = mmimo.design_pilots(GAINS, n_pilots, noise_var, hopping=True), channel(48, delays)
    Y = pilots_through(h, plan)
    plain = errors(estimate(Y, plan, "lmmse"), h, GAINS)[0]
    assert honest_error(estimate(Y, plan), h, GAINS, within_db=2) < 1.05 * plain


def test_the_first_frame_is_near_the_wiener_filter_that_knows_the_delays():
    delays = np.array([0.4, 2.7, 3.9, 7.2])
    h = channel(96, delays, 1, antennas=16)
    Y = pilots_through(h, PLAN)
    paths = np.exp(-2j * np.pi * np.outer(bins(ofdm(96)), delays) / 128)
    values = np.linalg.eigvalsh(paths @ paths.conj().T / 4)[:, None]
    best = np.mean(values * 0.1 / (values * GAINS + 0.1))
    assert honest_error(estimate(Y), h, GAINS) < 1.4 * best


def test_the_variance_is_right_on_each_subcarrier_with_the_edges():
    h = channel(241, np.linspace(0, 12, 16), 60, antennas=16)
    result = estimate(pilots_through(h, PLAN))
    measured = (abs(result.h - h) ** 2 / GAINS).mean(axis=(0, 2, 3))
    reported = (result.error_var / GAINS).mean(axis=(0, 2))
    assert abs(10 * np.log10(reported / measured)).max() < 1
    assert reported[0] > 1.5 * np.median(reported)


def test_memory_adds_to_it_however_the_frames_are_cut():
    h = channel(48, [0.0, 1.5, 4.2], 120, 0.005)
    plan = mmimo.design_pilots(GAINS, 2, 0.01, hopping=True)
    Y, estimator = pilots_through(h, plan), mmimo.make_estimator(plan, 8, "auto")
    whole = estimate(Y, plan)
    assert errors(whole, h, GAINS, slice(80, None))[0] < 0.003
    parts = [estimator.estimate(part).h for part in np.split(Y[:100], [1, 2, 9, 9, 26, 77])]
    assert np.allclose(np.concatenate(parts), whole.h[:100], atol=1e-4)
    assert relative_error(estimator.predict(2).h, h[101]) < 0.1


def test_when_the_timing_moves_out_of_the_basis_it_says_so_and_learns_another():
    h = channel(96, [0.0, 1.5], 80, 0.005)
    h[45:] *= np.exp(-2j * np.pi * bins(ofdm(96)) * 25 / 128)[:, None, None]
    result = estimate(pilots_through(h, PLAN))
    measured, reported = errors(result, h, GAINS, slice(45, 55))
    assert reported > measured / 2
    assert honest_error(result, h, GAINS, slice(60, None), within_db=3) < 0.015


@pytest.mark.parametrize(("scale", "noise"), [(1, 100), (1, 2), (1, 0.01), (8192, 1)])
def test_the_floor_between_the_delays_gives_the_noise(scale, noise):
    plan, actual = (mmimo.design_pilots(GAINS, 4, 1e-3 * x) for x in (1, noise))
    h = channel(96, [0.0, 1.5, 4.2])
    result = estimate(pilots_through(h, actual) * scale, plan)
    assert honest_error(result, h * scale, GAINS, within_db=2) < actual.wsmse * scale**2 / 8


@pytest.mark.parametrize(("n_pilots", "noise_var", "most"), [(8, 0.1, 0.02), (4, 0.01, 0.13)])
def test_measured_wifi_channels(n_pilots, noise_var, most):
    h = np.load(shared_data("channels/wsr_wifi.npz"))["h"]
    plan = mmimo.design_pilots(np.ones(8), n_pilots, noise_var, hopping=True)
    result = estimate(pilots_through(h, plan), plan)
    assert (
        honest_error(result, h, 1, slice(100, None), within_db=2 if n_pilots == 8 else 3.5) < most
    )


def test_users_that_come_long_after_the_station_get_their_basis_at_once():
    h = channel(96, [0.0, 1.5], 90, 0.005)
    h[:70] = 0
    plan = mmimo.design_pilots(GAINS, 4, 0.01, hopping=True)
    result = estimate(pilots_through(h, plan), plan)
    assert honest_error(result, h, GAINS, slice(72, None), within_db=2) < plan.wsmse / 10

"""The kernels of ``auto`` and its learner on every SIMD path, against NumPy."""

import copy

import numpy as np
import pytest

import mmimo
from helpers import gaussian, relative_error, simd_path
from mmimo.core.kernel import native
from mmimo.core.threads import using_workers
from mmimo.estimation.adaptive import alignment
from mmimo.estimation.adaptive.beam_filter import BeamFilter
from mmimo.estimation.adaptive.beams import to_antennas, to_beams
from mmimo.estimation.adaptive.filter import Forecast, Shares, trend
from mmimo.estimation.adaptive.model import ChannelModel


@pytest.fixture(params=native.simd_paths())
def rng(request):
    with simd_path(request.param):
        yield np.random.default_rng(0)


@pytest.mark.parametrize(("shape", "width"), [((1, 1), 1), ((17, 1), 9), ((1, 6), 2), ((8, 3), 16)])
def test_beams_are_a_unitary_dft_over_the_array(rng, shape, width):
    values = gaussian(rng, 2, 3, shape[0] * shape[1], width).astype("c8")
    wanted = np.fft.fft2(values.reshape(6, *shape, width), axes=(1, 2), norm="ortho")
    beams = to_beams(values, shape)
    assert relative_error(beams, wanted.reshape(values.shape)) < 1e-6
    assert relative_error(to_antennas(beams, shape), values) < 1e-6


@pytest.mark.parametrize("gain_variance", [np.inf, 0.01])
@pytest.mark.parametrize(
    ("n_beams", "n_pilots", "n_users", "amplitude"), [(1, 1, 1, 3), (33, 3, 7, 2), (9, 5, 2, 100)]
)
def test_flat_steps(rng, monkeypatch, n_beams, n_pilots, n_users, amplitude, gain_variance):
    pilots, m = amplitude * gaussian(rng, n_pilots, n_users), gaussian(rng, 1, n_beams, n_users)
    y = (m * np.exp(6j * rng.random(n_users))) @ pilots.conj().T
    reference = Forecast(m.astype("c8"), rng.uniform(0.01, 0.1, (n_users, n_beams)))
    priors = np.full((2, n_users), gain_variance)
    given = (y + gaussian(rng, *y.shape)).astype("c8"), reference, pilots, np.zeros(1), *priors
    found = alignment.fit_steps(*given)
    monkeypatch.setattr(alignment, "KERNEL_USERS", 0)
    for ours, wanted in zip(found, alignment.fit_steps(*given), strict=True):
        assert np.allclose(ours, wanted, rtol=1e-3, atol=0)


@pytest.mark.parametrize("n_beams", [1, 7, 70])
def test_lags_of_a_series_with_gaps(rng, n_beams):
    positions = np.array([0, 1, 2, 5, 9, 10])
    values = gaussian(rng, 6, 2, 3, n_beams).astype("c8")
    taper, weights = rng.random(6, "f4"), rng.random((3, n_beams), "f4")
    series = np.zeros((26, *values.shape[1:]), complex)
    series[positions] = values * weights * taper[:, None, None, None]
    wanted = [(series[lag : lag + 13] * series[:13].conj()).sum((0, 1, 3)) for lag in range(13)]
    found = native.correlate_series([values[:1], values[1:]], positions, taper, weights, 13)
    assert relative_error(found, np.transpose(wanted)) < 1e-5


def test_whittles_costs_and_the_sums_of_powers(rng):
    spectra, weights, shares = (rng.random(shape, "f4") for shape in [(3, 5), 5, (3, 2)])
    shapes = rng.uniform(-1, 60, (5, 21)).astype("f4")
    expected = 1 + shares[:, :, None, None] * shapes.T.astype(float)
    wanted = (np.log(expected) + spectra[:, None, None] / expected) @ weights
    found = native.whittle_costs(spectra, weights, shapes, shares)
    assert relative_error(found, wanted.reshape(3, -1)) < 1e-6

    (energy, noise), power = rng.random((2, 4, 3, 7), "f4"), rng.random((3, 7), "f4")
    pieces, scale = (np.split(energy, [1]), np.split(noise, [3])), rng.random((3, 7), "f4")
    assert relative_error(native.mean_of_pieces(pieces[1]), noise.mean(axis=0)) < 1e-6
    noise = noise * scale
    wanted = (np.array([noise**0, energy - noise, noise]) / (power + noise) ** 2).sum(axis=1)
    assert relative_error(native.sum_powers(*pieces, scale, power), wanted) < 1e-6


def followed(rng, noise_var, n_beams, n_frames, workers=1, n_alike=0):
    plan = mmimo.design_pilots(np.linspace(0.3, 1, 12), 8, noise_var, hopping=True)
    poles = np.outer(rng.uniform(0.05, 0.5, 12), [-0.5 + 1j, -0.5 - 1j])
    model = ChannelModel(
        rng.uniform(0.1, 2, (12, n_beams)), np.full(12, 0.9), poles, rng.random(12)
    )
    model.power[:, :n_alike] = model.power[:, :1]
    filter_, Y = BeamFilter(plan, model, 2, None), gaussian(rng, n_frames, 2, n_beams, 8)
    out = mmimo.Estimate(np.empty((*Y.shape[:3], 12), "c8"), np.empty((n_frames, 2, 12), "f4"))
    with using_workers(workers):
        seen = filter_.update(Y.astype("c8"), 0, out)
    return filter_, [*out, *seen]


@pytest.mark.parametrize("noise_var", [0.1, 1e-7])
def test_what_is_done_to_the_states_of_free_running_users(noise_var):
    rng = np.random.default_rng(1)
    before = followed(rng, noise_var, 19, 3)[0]
    filter_, states = copy.deepcopy(before), before._complex_mean()
    amplitudes = np.sqrt(before.model.correlated_power)
    factors, variance, shares = gaussian(rng, 2, 12), rng.random(12), rng.random((3, 12))
    shares[2] = 0

    filter_.multiply(factors)
    filter_.widen(variance)
    filter_.stop_trend(Shares(*shares))
    first, second = (states * factors[:, None, :, None] * amplitudes).swapaxes(0, 1)
    second -= trend(first, first, second, Shares(*shares))
    p00, p01, p11 = before.covariance[..., :19] * amplitudes**2
    p00 = p00 + (abs(first) ** 2).mean(axis=0) * variance[:, None]
    weights, turns = rng.random((12, 2)), np.exp(6j * rng.random(12))
    (w0, w1), found = weights.T[..., None], filter_._combined(weights, turns)
    assert relative_error(found.mean, (w0 * first + w1 * second).swapaxes(1, 2) * turns) < 1e-5
    assert relative_error(found.variance, w0**2 * p00 + 2 * w0 * w1 * p01 + w1**2 * p11) < 1e-5


@pytest.mark.parametrize("n_alike", [0, 50, 75])
def test_the_filter_does_not_depend_on_the_workers_or_on_which_beams_share_work(n_alike):
    alone, shared = (
        followed(np.random.default_rng(2), 0.1, 75, 600, n, n_alike)[1] for n in (1, 5)
    )
    assert all(map(np.array_equal, alone, shared))

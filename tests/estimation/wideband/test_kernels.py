"""The kernels of the tap filters against dense matrices."""

import numpy as np
import pytest

import mmimo
from mmimo.core.kernel import native
from mmimo.estimation.wideband.speeds import Speeds
from mmimo.estimation.wideband.tracker import TapTracker
from multipath import normal


@pytest.fixture(params=native.simd_paths())
def each_path(request):
    before = native.simd_path()
    native.use_simd_path(request.param)
    yield
    native.use_simd_path(before)


@pytest.mark.parametrize("shape", [(1, 1), (7, 1), (1, 12), (64, 1), (3, 5)])
@pytest.mark.parametrize("width", [1, 32, 70])
def test_beams_are_the_arrays_dft(shape, width):
    values = normal(np.random.default_rng(0), 2, shape[0] * shape[1], width).astype("c8")
    wanted = np.fft.fft2(values.reshape(2, *shape, width), axes=(1, 2), norm="ortho")
    found = np.empty_like(values)
    native.array_dft(values, *shape, False, found)
    np.testing.assert_allclose(found, wanted.reshape(found.shape), atol=1e-5)
    native.array_dft(found, *shape, True, found)
    np.testing.assert_allclose(found, values, atol=1e-5)


@pytest.mark.parametrize("noise", [0.01, 1e-4], ids=["single", "double"])
def test_a_step_equals_the_dense_kalman_filter(each_path, noise):
    rng, frame = np.random.default_rng(1), mmimo.FrameFormat(1, fft_size=32, n_subcarriers=21)
    plan = mmimo.design_pilots([1, 1, 1], 1, 0.1, frame=frame)
    band, tracker = plan.band, TapTracker(plan, (1, 1), 1.0)
    state, circles, shape = tracker.state, tracker.circles, tracker.state.power.shape[1:]
    means, power = normal(rng, 2, *shape), rng.uniform(0.1, 1, shape)
    for field, mean in zip((state.level, state.slope), means, strict=True):
        field[:, 0] = mean.real, mean.imag
    state.power[0], state.steady_power[0], state.noise[:] = power, 0.9 * power, noise
    state.level_var[:], state.cross_var[:], state.slope_var[:] = 0.3, 0.1, 0.5
    Y, dynamics = normal(rng, 21, 1, 1).astype("c8"), Speeds(3).next_frame
    tracker.take_pilots(Y)
    tracker.alignment.first_taps[:] = -2, 0, 3
    kernel = native.TapTracker(tracker, 4)
    kernel.follow(0, 1, dynamics, False, None, tracker.taps)
    circles.turns[:] = np.exp([0j, 1j, -2j])
    kernel.solve()
    kernel.conclude((1, True), tracker.taps)
    kernel.catch_up()
    taps = tracker.taps / tracker.hops.to_channel[0, :, None, None]

    step = dynamics[0, :4].reshape(2, 2).astype(float)
    level, slope = (np.tensordot(step, means, 1) * circles.turns[:, None]).reshape(2, -1)
    unit = step @ (np.array([[0.3, 0.1], [0.1, 0.5]]) - np.eye(2)) @ step.T + np.eye(2)
    steady, places = 0.9 * power.ravel(), (circles.starts[:, None] + np.arange(shape[1])).ravel()
    variance = steady * unit[0, 0] + 0.1 * power.ravel()
    A = np.exp(-2j * np.pi * np.outer(band.bins, places) / band.grid)
    weights = A.conj().T @ np.linalg.inv(A * variance @ A.conj().T + noise * band.grid * np.eye(21))
    values = weights @ (Y.ravel() - A @ level)
    np.testing.assert_allclose(taps.ravel(), level + variance * values, atol=1e-4)
    for field, mean, gain in zip((state.level, state.slope), (level, slope), unit[0], strict=True):
        found = (field[0] + 1j * field[1]).ravel()
        np.testing.assert_allclose(found, mean + steady * gain * values, atol=1e-4)
    # For the covariance, the kernel counts the empty DC bin as observed.
    A = np.vstack([A, np.ones(places.size)])
    inverse = np.linalg.inv(A * variance @ A.conj().T + noise * band.grid * np.eye(22))
    precision = (A.conj().T @ inverse @ A).diagonal().real
    for field, (i, j) in (
        (state.level_var, (0, 0)),
        (state.cross_var, (0, 1)),
        (state.slope_var, (1, 1)),
    ):
        learned = steady * precision * unit[0, i] * unit[0, j]
        np.testing.assert_allclose(unit[i, j] - field.ravel(), learned, rtol=1e-3)

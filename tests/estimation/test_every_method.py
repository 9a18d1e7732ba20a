"""What holds for all estimators."""

import numpy as np
import pytest

import mmimo
from helpers import relative_error
from mmimo.estimation.registry import ESTIMATORS
from uplink import data_through, honest_error, pilots_through

GAINS = np.array([1, 0.4, 0.15, 0.05, 0.6])
M = 12
every_method = pytest.mark.parametrize("method", ESTIMATORS)


def scene(n_frames=40, scale=1.0, carriers=None, **options):
    plan = mmimo.design_pilots(GAINS * scale, 3, 0.02 * scale, hopping=True, **options)
    h = mmimo.TimeVaryingFading(GAINS * scale, M * (carriers or 1), 0.01).draw(n_frames)
    h = h.reshape(n_frames, carriers, M, -1) if carriers else h
    return plan, h, pilots_through(h, plan), data_through(h, plan, 30)


def estimate(method, plan, Y, data):
    return mmimo.make_estimator(plan, M, method).estimate(Y, data=data)


@every_method
def test_it_is_causal_and_chunking_does_not_matter(method):
    plan, _, Y, data = scene()
    whole, estimator = estimate(method, plan, Y, data), mmimo.make_estimator(plan, M, method)
    for part in np.split(np.arange(33), [1, 2, 9, 9, 26]):
        result = estimator.estimate(Y[part], data=data[part])
        assert np.allclose(result.h, whole.h[part], atol=1e-4)
        assert np.allclose(result.error_var, whole.error_var[part], rtol=1e-3)


@every_method
@pytest.mark.parametrize("scale", [2.0**-80, 2.0**60])
def test_scale_does_not_matter(method, scale):
    plain, scaled = (
        estimate(method, plan, *seen) for plan, _, *seen in (scene(), scene(scale=scale))
    )
    assert relative_error(scaled.h / np.sqrt(scale), plain.h) < 0.02
    assert relative_error(scaled.error_var / scale, plain.error_var) < 0.02


@every_method
def test_an_idle_user_gets_zeros(method):
    plan, _, Y, data = scene(active=[1, 1, 0, 1, 1])
    result = estimate(method, plan, Y, data)
    assert not result.h[..., 2].any() and result.h[..., 3].all()
    assert np.isfinite(result.h).all() and (result.error_var > 0).all()


@every_method
def test_nobody_active(method):
    plan, _, Y, data = scene(active=[0] * 5)
    assert not estimate(method, plan, Y, data).h.any()


@every_method
@pytest.mark.parametrize("fault", [np.nan, np.inf, 1e30])
def test_a_fault_spoils_at_most_its_own_frame(method, fault):
    plan, h, Y, data = scene()
    clean = estimate(method, plan, Y, data)
    Y[20, 3, 1] = fault
    later = estimate(method, plan, Y, data).h[21:]
    assert relative_error(later, h[21:]) < 1.2 * relative_error(clean.h[21:], h[21:])


@every_method
def test_silence_gives_finite_results(method):
    plan, _, Y, data = scene(150)
    result = estimate(method, plan, 0 * Y, 0 * data)
    assert np.isfinite(result.h).all() and np.isfinite(result.error_var).all()


@pytest.mark.parametrize("method", sorted(ESTIMATORS.keys() - {"evd"}))
def test_ofdm_with_an_honest_variance(method):
    plan, h, Y, data = scene(300 if method != "data_aided" else 10, carriers=6)
    result = estimate(method, plan, Y, data)
    assert result.h.shape == h.shape and result.error_var.shape == (len(h), 6, 5)
    error = honest_error(result, h, GAINS, slice(len(h) // 2, None), within_db=2)
    if method in ("tracking", "auto"):
        assert error < plan.wsmse / 5


@pytest.mark.parametrize("method", sorted(ESTIMATORS.keys() - {"evd"}))
@pytest.mark.parametrize(
    ("antennas", "pilots", "users"), [(1, 1, 1), (1, 1, 3), (3, 7, 2), (9, 2, 5)]
)
def test_small_sizes_do_about_as_well_as_lmmse(method, antennas, pilots, users):
    plan = mmimo.design_pilots(GAINS[:users], pilots, 0.1, hopping=True)
    h = mmimo.RayleighFading(plan.gains, antennas).draw(300)
    Y, data = pilots_through(h, plan), data_through(h, plan, 4)
    result = mmimo.make_estimator(plan, antennas, method).estimate(Y, data=data)
    assert np.isfinite(result.error_var).all()
    if method not in ("ls", "conventional"):
        assert (abs(result.h - h) ** 2 / plan.gains).mean() < 1.3 * plan.wsmse


@pytest.mark.parametrize(
    ("method", "options", "cause"),
    [
        ("kalman", {}, "method is 'kalman'"),
        ("lmmse", {"form": "full"}, "no option 'form'"),
        ("auto", {"array_shape": (5, 2)}, r"array_shape is \(5, 2\)"),
        ("data_aided", {"constellation": "8psk"}, "constellation is '8psk'"),
        ("data_aided", {"iterations": 0}, "iterations is 0"),
        ("spatial", {"covariances": np.ones((5, 3, 3))}, "covariances has shape"),
        ("spatial", {"covariances": -np.ones((5, M, M))}, r"covariances\[0\] is not"),
    ],
)
def test_bad_options(method, options, cause):
    with pytest.raises(ValueError, match=cause):
        mmimo.make_estimator(scene()[0], M, method, **options)


def test_bad_arrays():
    plan, _, Y, data = scene()
    with pytest.raises(ValueError, match="data is None"):
        estimate("data_aided", plan, Y, None)
    with pytest.raises(ValueError, match="Y has shape"):
        estimate("auto", plan, Y[:, 1:], data)


@every_method
def test_it_does_what_it_declares(method):
    plan, _, Y, data = scene(150)
    estimator = mmimo.make_estimator(plan, M, method)
    last = estimator.estimate(Y, data=data).h[-1]
    if not estimator.full_rank:
        assert np.linalg.matrix_rank(last, 1e-4) == plan.n_pilots
    if estimator.has_memory:
        assert np.linalg.matrix_rank(last, 1e-4) == plan.n_users
        assert relative_error(estimator.predict(0).h, last) < 1e-3

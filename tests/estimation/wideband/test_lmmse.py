"""The wideband LMMSE estimate and its error, against dense matrices and against draws."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mmimo
from mmimo import reference
from mmimo.core.kernel import native
from mmimo.core.threads import using_workers
from multipath import covariances, normal, observe, path_channel, small_plans


@given(small_plans(), st.integers(1, 4), st.integers(0, 1 << 40))
def test_it_equals_the_dense_reference(setting, n_antennas, index):
    plan, frame = setting
    Y = normal(np.random.default_rng(0), 2, frame.n_carriers, n_antennas, plan.n_pilots)
    h, error_var = mmimo.make_estimator(plan, n_antennas).estimate(Y, index)
    for f in range(2):
        model = plan.pilots_at(index + f), plan.gains, covariances(plan), plan.noise_var
        wanted = reference.wideband_estimate(Y[f], *model)
        assert np.linalg.norm(h[f] - wanted) <= 1e-4 * np.linalg.norm(wanted)
        np.testing.assert_allclose(error_var[f], reference.wideband_error(*model), rtol=1e-4)


@pytest.mark.parametrize("path", native.simd_paths())
def test_every_simd_path_equals_it_on_a_wide_band_with_any_workers(path):
    frame = mmimo.FrameFormat(1, fft_size=512, cp_len=36, n_subcarriers=241)
    plan = mmimo.design_pilots([1, 0.1, 0.5], 1, 1e-4, frame=frame)
    Y = normal(np.random.default_rng(1), 1, 241, 3, 1)
    before = native.simd_path()
    try:
        native.use_simd_path(path)
        h = mmimo.make_estimator(plan, 3).estimate(Y).h
        with using_workers(3):
            assert np.array_equal(mmimo.make_estimator(plan, 3).estimate(Y).h, h)
    finally:
        native.use_simd_path(before)
    wanted = reference.wideband_estimate(
        Y[0], plan.pilots_at(0), plan.gains, covariances(plan), 1e-4
    )
    assert np.linalg.norm(h[0] - wanted) < 1e-4 * np.linalg.norm(wanted)


def test_the_error_is_as_stated_on_each_subcarrier_where_the_profiles_are_true():
    rng, powers, delays = np.random.default_rng(2), np.array([1, 0.5, 0.2]), np.array([0, 3, 9])
    frame = mmimo.FrameFormat(2, fft_size=64, cp_len=16)
    gains = mmimo.PAPER_GAINS[:12]
    plan = mmimo.design_pilots(gains, 2, 0.05, frame=frame, profiles=powers, delays=delays)
    H = path_channel(rng, frame, gains, 100, 40, powers, delays)
    h, error_var = mmimo.make_estimator(plan, 100).estimate(observe(rng, plan, H))
    measured = (abs(h - H) ** 2).mean(axis=(0, 2))
    np.testing.assert_allclose(measured, error_var[0], rtol=0.08)
    assert (measured / gains).mean() == pytest.approx(plan.wsmse, rel=0.02)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_scale_does_not_matter(scale):
    frame, gains = mmimo.FrameFormat(1, fft_size=64, cp_len=8), np.array([1, 0.3, 0.1])
    Y = normal(np.random.default_rng(3), 1, 48, 2, 1)
    plans = [mmimo.design_pilots(gains * s**2, 1, 0.01 * s**2, frame=frame) for s in (1, scale)]
    plain = mmimo.make_estimator(plans[0], 2).estimate(Y).h
    scaled = mmimo.make_estimator(plans[1], 2).estimate(Y * scale).h
    np.testing.assert_allclose(scaled / scale, plain, atol=1e-4)


@pytest.mark.parametrize(
    "method", ["ls", "conventional", "tracking", "spatial", "data_aided", "evd"]
)
def test_an_estimator_that_cannot_serve_the_plan_says_so_by_name(method):
    plan = mmimo.design_pilots([1, 1], 1, 0.1, frame=mmimo.FrameFormat(1, fft_size=64))
    with pytest.raises(ValueError, match=f"'{method}' cannot serve a wideband plan"):
        mmimo.make_estimator(plan, 4, method)


def test_other_subcarriers_and_other_kinds_of_plan_are_refused():
    wide = mmimo.design_pilots([1, 1], 1, 0.1, frame=mmimo.FrameFormat(1, fft_size=64))
    flat = mmimo.design_pilots([1, 1], 1, 0.1)
    with pytest.raises(ValueError, match="47 subcarriers"):
        mmimo.make_estimator(wide, 4).estimate(np.ones((1, 47, 4, 1)))
    for old, new in ((wide, flat), (flat, wide)):
        with pytest.raises(ValueError, match="wideband"):
            mmimo.make_estimator(old, 4).set_plan(new)

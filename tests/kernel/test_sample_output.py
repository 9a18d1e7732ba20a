"""What the transmitters' samples go through last, on every SIMD path."""

import numpy as np
import pytest

from helpers import gaussian, relative_error, simd_path
from mmimo.core.kernel import native
from mmimo.core.threads import using_workers


@pytest.fixture(params=native.simd_paths(), autouse=True)
def each_path(request):
    with simd_path(request.param):
        yield


def wild_frames():
    frames = gaussian(np.random.default_rng(0), 2, 19, 1501).astype("c8")
    frames[0, 3, 7], frames[1, 18, 1500], frames[1, 0, 0] = np.inf, np.nan - 1e30j, np.nan
    return frames


def test_limiting_is_numpys_clip():
    frames = wild_frames()
    parts = frames.view("f4").copy()
    with using_workers(3):
        peaks = native.limit_samples(frames, 1.5)
    np.testing.assert_array_equal(frames.view("f4"), np.clip(parts, -1.5, 1.5))
    np.testing.assert_array_equal(peaks, np.nanmax(abs(parts), axis=2))


@pytest.mark.parametrize("one_wire", [False, True])
def test_integers_are_rounded_and_saturate(one_wire):
    frames = wild_frames()
    streams = np.hstack(frames)[:, 5:2996].copy().view("f4").reshape(19, -1, 2)
    wanted = np.clip(np.rint(np.nan_to_num(streams * np.float32(32767))), -32768, 32767)
    out = np.zeros((2991, 19, 2), "i2").swapaxes(0, 1) if one_wire else np.zeros_like(wanted, "i2")
    with using_workers(3):
        native.scatter(frames, 5, 2991, list(out), True)
    np.testing.assert_array_equal(out, wanted)


def test_every_code_survives_the_way_through_floats():
    codes = np.arange(-32768, 32768).astype("i2").reshape(-1, 2)
    floats, back, zero = np.empty((1, 1, len(codes)), "c8"), np.empty_like(codes), np.zeros(1, int)
    native.gather([codes], np.array([len(codes)]), zero, zero, floats, True)
    native.scatter(floats, 0, len(codes), [back], True)
    np.testing.assert_array_equal(back, codes)


@pytest.mark.parametrize("start", [-200, -9, 0, 70, 200])
def test_the_filter_is_numpys_correlation(start):
    rng = np.random.default_rng(1)
    samples, taps = gaussian(rng, 2, 120).astype("c8"), rng.standard_normal((2, 7), "f4")
    out, padded = np.zeros((2, 110), "c8"), np.pad(samples, [(0, 0), (200, 200)])
    native.correlate_rows(samples, start, taps, out, 3, 101)
    wanted = [np.correlate(*pair)[200 + start :][:101] for pair in zip(padded, taps, strict=True)]
    assert relative_error(out + 1, np.pad(wanted, [(0, 0), (3, 6)]) + 1) < 1e-6

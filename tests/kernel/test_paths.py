"""Every SIMD path against the baseline and NumPy, on awkward sizes and unaligned buffers."""

from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import mmimo
from helpers import gaussian, relative_error, simd_path
from mmimo.core.kernel import native
from mmimo.core.threads import using_workers
from mmimo.estimation.adaptive.beam_filter import BeamFilter
from mmimo.estimation.adaptive.model import ChannelModel
from mmimo.studies.bench.baselines import NumpyBeamFilter

PATHS = native.simd_paths()
sizes = st.sampled_from([1, 2, 3, 5, 7, 8, 9, 15, 16, 17, 31, 33, 47, 65, 130])


def unaligned(array):
    """A copy that starts 4 bytes into its own allocation and ends with it."""
    raw = np.empty(array.nbytes + 4, np.uint8)
    view = raw[4:].view(array.dtype).reshape(array.shape)
    view[...] = array
    return view


def on_every_path(function):
    results = []
    for path in PATHS:
        with simd_path(path):
            results.append(function())
    for result in results[:-1]:
        assert relative_error(result, results[-1]) < 2e-5
    return results[-1]


def test_the_last_path_is_the_baseline_and_avx2_is_used_where_it_exists():
    assert PATHS[-1] in ("portable", "SSE2")  # Highway 1.2 counts on SSE2, which all x86-64 have
    cpu = Path("/proc/cpuinfo")
    if cpu.exists() and "avx2" in cpu.read_text():
        assert "AVX2" in PATHS


@given(sizes, sizes, sizes, st.integers(1, 3), st.integers(0, 7))
def test_products(rows, depth, columns, period, first):
    rng = np.random.default_rng(0)
    a, b = (
        unaligned(gaussian(rng, 4, rows, depth)),
        unaligned(gaussian(rng, period, depth, columns)),
    )

    def multiply():
        out = unaligned(np.full((4, rows, columns), np.nan, "c8"))
        native.multiply(a, b, out, first)
        return out

    assert relative_error(on_every_path(multiply), a @ b[(first + np.arange(4)) % period]) < 1e-5


@given(sizes, sizes, sizes)
def test_matched_filters(n_antennas, n_users, n_symbols):
    rng = np.random.default_rng(1)
    h, data = (unaligned(gaussian(rng, 2, n_antennas, n)) for n in (n_users, n_symbols))

    def match():
        outputs = [unaligned(np.zeros((2, n_users, n), "c8")) for n in (n_users, n_symbols)]
        native.match(h, data, *outputs)
        return np.concatenate(outputs, axis=2)

    expected = h.conj().swapaxes(1, 2) @ np.concatenate([h, data], axis=2)
    assert relative_error(on_every_path(match), expected) < 1e-5


@settings(max_examples=20)
@given(sizes, sizes, st.sampled_from(["mmse", "zf", "mrc"]))
def test_detection(n_users, n_symbols, method):
    rng, plan = np.random.default_rng(2), mmimo.design_pilots(np.ones(n_users), 1, 1e-4)
    h, sent = (
        unaligned(gaussian(rng, 2, 2 * n_users + 3, n_users)),
        gaussian(rng, 2, n_users, n_symbols),
    )
    found = on_every_path(lambda: mmimo.detect(h, unaligned(h @ sent), plan, method=method)[0])
    gram = h.conj().swapaxes(1, 2) @ h
    expected = gram @ sent / gram.diagonal(0, 1, 2)[..., None] if method == "mrc" else sent
    assert relative_error(found, expected) < 1e-3


@given(st.integers(1, 9) | st.just(70), sizes, st.integers(1, 5), st.integers(0, 9))
def test_gathering_and_scattering(n_ports, length, n_frames, gap):
    rng, period = np.random.default_rng(3), length + gap
    offsets = rng.integers(5, size=n_ports)
    ports = [unaligned(gaussian(rng, offset + n_frames * period - gap)) for offset in offsets]
    starts = period * np.arange(n_frames)
    expected = np.stack(
        [
            port[offset + starts[:, None] + np.arange(length)]
            for port, offset in zip(ports, offsets, strict=True)
        ],
        axis=1,
    )
    for path in PATHS:
        with simd_path(path):
            frames = unaligned(np.zeros_like(expected))
            peaks = native.gather(ports, [len(port) for port in ports], offsets, starts, frames)
            streams = [unaligned(np.zeros(n_frames * length - 1, "c8")) for _ in ports]
            native.scatter(frames, 1, n_frames * length - 1, streams)
        assert np.array_equal(frames, expected)
        assert np.array_equal(peaks, abs(expected.view("f4")).max(axis=(1, 2)))
        assert np.array_equal(streams, expected.swapaxes(0, 1).reshape(n_ports, -1)[:, 1:])


@pytest.mark.parametrize("one_wire", [False, True])
def test_large_frames_are_gathered_by_their_ports(one_wire):
    samples, starts, length = (
        gaussian(np.random.default_rng(4), 19, 21_100),
        [3, 7003, 14_090],
        7000,
    )
    samples[18, 5], samples[2, 7010], samples[17, 7011] = 50j, np.nan, 60
    ports = list(samples.T.copy().T if one_wire else samples)
    expected = np.stack([samples[:, start : start + length] for start in starts])
    frames = np.zeros_like(expected)
    with using_workers(3):
        peaks = native.gather(ports, [21_100] * 19, [0] * 19, starts, frames)
    np.testing.assert_array_equal(frames, expected)
    np.testing.assert_array_equal(peaks, [50, np.nan, abs(expected[2].view("f4")).max()])


def noise(n_frames, length, key=1, first=0):
    frames = unaligned(np.zeros((n_frames, length), "c8"))
    native.add_noise(frames, 2.0, key, first)
    return frames


@given(sizes)
def test_noise_follows_from_key_and_frame_alone(length):
    whole = on_every_path(lambda: noise(5, length))
    assert relative_error(noise(2, length, first=3), whole[3:]) < 2e-5
    assert not np.isin(noise(5, length, key=2), whole).any()


def test_noise_is_white_and_gaussian():
    samples = noise(400, 1001) / 2
    assert stats.kstest(samples.view("f4").ravel(), "norm").pvalue > 0.01
    assert stats.kurtosis(samples.view("f4").ravel()) == pytest.approx(0, abs=0.02)
    correlation = abs(np.fft.ifft2(abs(np.fft.fft2(samples)) ** 2)).ravel()
    assert correlation[1:].max() / correlation[0] < 5 / samples.size**0.5
    assert abs((samples**2).mean()) < 0.01


def test_wrong_shapes_and_strided_outputs_are_refused():
    a = np.zeros((1, 4, 4), "c8")
    with pytest.raises(ValueError, match="wrong shape"):
        native.multiply(a, a[:, :3], a.copy())
    with pytest.raises(TypeError):
        native.multiply(a, a, np.zeros((1, 4, 8), "c8")[..., ::2])
    with pytest.raises(ValueError, match="outside its buffer"):
        native.gather([a.ravel()], [16], [0], [13], np.zeros((1, 1, 4), "c8"))


@settings(max_examples=25)
@given(
    sizes,
    st.integers(1, 9),
    st.integers(1, 11),
    st.sampled_from([1, 6]),
    st.sampled_from([0.1, 1e-5]),
)
def test_the_filter_per_beam(n_beams, n_pilots, n_users, n_carriers, noise_var):
    rng = np.random.default_rng(5)
    plan = mmimo.design_pilots(rng.uniform(0.1, 1, n_users), n_pilots, noise_var, hopping=True)
    poles = np.outer(rng.uniform(0.05, 0.5, n_users), [-0.5 + 1j, -0.5 - 1j])
    shares, turns = rng.uniform(0.5, 1, (2, n_users))
    model = ChannelModel(rng.uniform(0.1, 2, (n_users, n_beams)), shares, poles, turns)
    Y = unaligned(gaussian(rng, 5, n_carriers, n_beams, n_pilots))

    def follow(kind=BeamFilter):
        h = unaligned(np.zeros((5, n_carriers, n_beams, n_users), "c8"))
        error_var = np.zeros((5, n_carriers, n_users), "f4")
        out = mmimo.Estimate(h, error_var)
        seen = kind(plan, model, n_carriers, (n_beams, 1)).update(Y, 3, out)
        return np.concatenate(
            [part.ravel() / abs(part).max() for part in (h, error_var, *seen[1:])]
        )

    with mock.patch("mmimo.estimation.adaptive.beam_filter.SINGLE_PRECISION_SNR", 0):
        in_double_precision = follow(NumpyBeamFilter)
    assert relative_error(on_every_path(follow), in_double_precision) < 1e-4
    if noise_var == 0.1:
        with mock.patch("numpy.linalg.inv", wraps=np.linalg.inv) as inverse:
            assert relative_error(follow(NumpyBeamFilter), in_double_precision) < 1e-4
        assert inverse.call_args.args[0].dtype == np.complex64


@pytest.mark.parametrize("noise_var", [1e-9, 1e-3, 10])
@pytest.mark.parametrize(("n_antennas", "n_users"), [(1, 2), (3, 7), (9, 32)])
def test_detection_with_few_antennas(n_antennas, n_users, noise_var):
    rng = np.random.default_rng(6)
    plan = mmimo.design_pilots(np.ones(n_users), 1, noise_var)
    h, data = gaussian(rng, 2, n_antennas, n_users), gaussian(rng, 2, n_antennas, 19)
    h[1, :, 0] = 0
    b = h * np.sqrt(plan.data_powers)
    adjoint = b.conj().swapaxes(1, 2)
    filters = adjoint @ np.linalg.inv(b @ adjoint + noise_var * np.eye(n_antennas))
    bias = np.einsum("fkm,fmk->fk", filters, b).real
    for path in PATHS:
        with simd_path(path):
            symbols, sinr = mmimo.detect(h, data, plan)
        assert np.isfinite(symbols).all() and not symbols[1, 0].any() and sinr[1, 0] == 0
        if noise_var > 1e-6:  # below that the loading is limited
            assert relative_error(symbols * bias[..., None], filters @ data) < 1e-5
            assert relative_error(sinr, bias / (1 - bias)) < 1e-4

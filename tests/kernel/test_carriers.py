"""The OFDM kernels on every SIMD path against NumPy in double precision, on awkward sizes."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mmimo
from helpers import gaussian, relative_error, simd_path
from mmimo.core.band import used_bins
from mmimo.core.kernel import native
from mmimo.core.threads import using_workers
from mmimo.link.carrier_detection import detect_carriers
from mmimo.link.precoding import precode_frames
from mmimo.receiving.whitening import Whitening
from mmimo.waveform import ofdm
from mmimo.waveform.delay_taps import DelayTaps

PATHS = native.simd_paths()
carriers = st.sampled_from([1, 15, 16, 17, 50])
sizes = st.sampled_from([1, 2, 3, 5, 8, 13])


def every_path():
    for path in PATHS:
        with simd_path(path):
            yield


def laid_out(array, last):
    if not last:
        return array
    view = ofdm.carriers_last(*array.shape)
    view[...] = array
    return view


def adjoint(matrices):
    return matrices.conj().swapaxes(-1, -2)


def textbook(h, data, powers, covariance, method):
    """Symbols (F, K, T, S) and SINR (F, K, S), from the filters' definitions."""
    b = h.astype(complex) * np.sqrt(powers)
    filters = adjoint(b)
    if method == "mmse":
        filters = adjoint(np.linalg.solve(b @ adjoint(b) + covariance, b))
    elif method == "zf":
        filters = np.linalg.pinv(b)
    filters = filters / np.einsum("...km,...mk->...k", filters, b)[..., None]
    leaks = (abs(filters @ b - np.eye(len(powers))) ** 2).sum(axis=-1)
    noise = np.einsum("...km,...km->...k", filters @ covariance, filters.conj()).real
    return np.moveaxis(filters @ data, 1, 3), np.moveaxis(1 / (leaks + noise), 1, 2)


@settings(max_examples=30)
@given(carriers, sizes, sizes, st.sampled_from([3, 70]), st.sampled_from(["mmse", "zf", "mrc"]))
def test_detection(n_carriers, n_users, n_symbols, spare, method):
    rng, n_antennas = np.random.default_rng(0), n_users + spare
    plan = mmimo.design_pilots(np.ones(n_users), 1, 0.1, powers=rng.uniform(0.5, 2, n_users))
    h, data = (gaussian(rng, 2, n_carriers, n_antennas, n) for n in (n_users, n_symbols))
    noise = rng.uniform(0.1, 1, (2, n_carriers))
    wanted = textbook(h, data, plan.powers, noise[..., None, None] * np.eye(n_antennas), method)
    for last, _ in enumerate(every_path()):
        found = detect_carriers(
            laid_out(h, last % 2), laid_out(data, last // 2), plan, noise, method
        )
        assert relative_error(found.symbols, wanted[0]) < 2e-5
        assert found.sinr == pytest.approx(wanted[1], rel=1e-4)
        assert not found.deficient.any()


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_users_120_db_apart_and_more_than_the_antennas_at_any_scale(scale):
    rng, amplitudes = np.random.default_rng(1), np.logspace(-4, 2, 7, dtype="f4")
    plan = mmimo.design_pilots(np.ones(7), 1, 1.0, powers=1.0)
    h, data = gaussian(rng, 1, 20, 5, 7) * amplitudes, gaussian(rng, 1, 20, 5, 3)
    symbols, sinr = textbook(h, data, plan.powers, np.eye(5), "mmse")
    found = detect_carriers(scale * h, scale * data, plan, np.full((1, 20), scale**2), "mmse")
    assert found.sinr == pytest.approx(sinr, rel=1e-3)
    assert max(map(relative_error, found.symbols[0], symbols[0])) < 1e-3


def test_an_idle_user_a_nan_and_a_lost_rank_touch_nothing_else():
    rng = np.random.default_rng(2)
    plan = mmimo.design_pilots(np.ones(4), 1, 0.1, powers=1.0)
    h, data, noise = gaussian(rng, 3, 20, 6, 4), gaussian(rng, 3, 20, 6, 2), np.full((3, 20), 0.1)
    h[1, 7, :, 1] = 2 * h[1, 7, :, 0]
    zf, mmse = (textbook(h[..., :3], data, np.ones(3), 0.1 * np.eye(6), m) for m in ("zf", "mmse"))
    zf[0][1, ..., 7] = mmse[0][1, ..., 7]
    h[2, 3, 0, 0] = zf[0][2, ..., 3] = np.nan
    idle = dataclasses.replace(plan, active=np.array([1, 1, 1, 0], bool))
    for _ in every_path():
        found = detect_carriers(h, data, idle, noise, "zf")
        np.testing.assert_allclose(found.symbols[:, :3], zf[0], atol=1e-3)
        assert not found.symbols[:2, 3].any() and not found.sinr[:2, 3].any()
        assert found.deficient[:2].tolist() == [False, True]


@pytest.mark.parametrize("rank", [0, 2])
def test_whitening_by_band(rank):
    rng, bands = np.random.default_rng(3), np.arange(40) // 7
    left, right = gaussian(rng, 2, 6, 9, rank)
    left[1, :, 1:] = left[4:] = 0
    whitening, values = (
        Whitening(rng.uniform(0, 1, 9), left, right, bands),
        gaussian(rng, 2, 40, 9, 5),
    )
    wanted = ((np.eye(9) - left @ adjoint(right)) * whitening.weights)[bands] @ values
    for last, _ in enumerate(every_path()):
        assert relative_error(whitening.apply(laid_out(values, last % 2)), wanted) < 1e-6


@settings(max_examples=20)
@given(carriers, sizes, sizes, st.sampled_from(["rzf", "zf", "mrt"]))
def test_precoding(n_carriers, n_users, n_symbols, method):
    rng, plan = np.random.default_rng(9), mmimo.design_pilots(np.ones(n_users), 1, 0.1)
    h = gaussian(rng, 2, n_carriers, n_users + 4, n_users)
    symbols = gaussian(rng, 2, n_carriers, n_users, n_symbols)
    calibration = mmimo.Calibration(2 + gaussian(rng, n_carriers, n_users + 4) / 2)
    down = (h * calibration.coefficients[..., None]).conj()
    inverted = adjoint(down) @ down + (method == "rzf") * n_users * 0.1 / 3 * np.eye(n_users)
    weights = down if method == "mrt" else down @ np.linalg.inv(inverted)
    weights *= np.sqrt(3 / n_users) / np.linalg.norm(weights, axis=2, keepdims=True)
    peaks = (abs(weights) ** 2).sum(axis=3).mean(axis=1).max(axis=1)
    wanted = weights @ symbols * np.sqrt(0.01 / peaks)[:, None, None, None]
    options = {"total_power": 3, "antenna_power": 0.01, "calibration": calibration}
    for _ in every_path():
        assert relative_error(mmimo.precode(h, symbols, plan, method, **options), wanted) < 2e-5


@pytest.mark.parametrize("n_carriers", [1, 20])
def test_a_precoder_regularises_only_where_the_rank_is_lost(n_carriers):
    rng, plan = np.random.default_rng(10), mmimo.design_pilots(np.ones(3), 1, 0.1)
    h, symbols = gaussian(rng, 2, n_carriers, 6, 3), gaussian(rng, 2, n_carriers, 3, 4)
    wanted = mmimo.precode(h, symbols, plan, "zf")
    h[1, 0, :, 1] = h[1, 0, :, 0]
    wanted[1, 0] = mmimo.precode(h, symbols, plan, "rzf")[1, 0]
    found = precode_frames(h, symbols, plan, "zf")
    assert relative_error(found.sent, wanted) < 1e-5 and found.deficient.tolist() == [False, True]


@pytest.mark.parametrize(
    ("n_carriers", "grid", "width"),
    [(1200, 1440, 150), (1200, 1280, 160), (48, 49, 49), (5, 8, 1), (301, 256, 2), (50, 64, 25)],
)
def test_delay_taps_give_their_sum_on_every_subcarrier(n_carriers, grid, width):
    rng, bins = np.random.default_rng(4), used_bins(n_carriers)
    taps, first = gaussian(rng, 2, 3, 5, width), rng.integers(-2 * grid, 2 * grid, (2, 3))
    taps[0, :, :, 1:] = 0  # the interpolation is at its worst on the outermost tap
    delays = first[..., None, None] + np.arange(width)[:, None]
    wanted = (taps @ np.exp(-2j * np.pi * delays * bins / grid)).transpose(0, 3, 2, 1)
    for _ in every_path():
        h = DelayTaps(taps, first, grid, n_carriers)
        assert max(map(relative_error, h.dense(), wanted)) < 1e-4
    some = np.array([rng.permutation(n_carriers)[:50] for _ in range(2)])
    assert relative_error(h.at(some), h.dense()[[[0], [1]], some]) < 1e-6
    assert np.array_equal(h[1:].dense(ofdm.carriers_last(1, *h.shape[1:])), h.dense()[1:])


def test_taps_and_any_number_of_workers_detect_the_same_bits():
    rng, plan = np.random.default_rng(5), mmimo.design_pilots(np.ones(8), 1, 0.1)
    h = DelayTaps(gaussian(rng, 2, 8, 32, 20), np.zeros((2, 8), int), 320, 300)
    others = gaussian(rng, 2, 300, 32, 6), plan, np.ones((2, 300)), "mmse"
    wanted = detect_carriers(h.dense(), *others)
    with using_workers(3):
        found = detect_carriers(DelayTaps(h.taps, h.first, 320, 300), *others)
    assert all(map(np.array_equal, found, wanted))


@settings(max_examples=20)
@given(carriers, sizes, sizes, st.sampled_from([(64, 16), (75, 3), (52, 0)]), st.booleans())
def test_modulating_and_demodulating(n_carriers, n_ports, n_symbols, size_and_prefix, last):
    rng, (size, prefix) = np.random.default_rng(6), size_and_prefix
    frame = mmimo.FrameFormat(1, fft_size=size, cp_len=prefix, n_subcarriers=n_carriers)
    symbols, bins = gaussian(rng, 2, n_carriers, n_ports, n_symbols), ofdm.subcarrier_bins(frame)
    turns = bins**2 / (n_carriers + 1) / 2 + np.arange(-prefix, size)[:, None] * bins / size
    wanted = np.moveaxis(symbols, 1, 3) @ np.exp(2j * np.pi * turns).T / size**0.5
    for _ in every_path():
        with using_workers(2):
            samples = ofdm.modulate(frame, laid_out(symbols, last))
            back = ofdm.demodulate(frame, samples, laid_out(0 * symbols, last))
        assert relative_error(samples, wanted.reshape(2, n_ports, -1)) < 1e-6
        assert relative_error(back, symbols) < 1e-6


@pytest.mark.parametrize("integers", [False, True])
@pytest.mark.parametrize("one_wire", [False, True])
def test_ports_are_read_where_they_lie(integers, one_wire):
    frame = mmimo.FrameFormat(1, fft_size=64, cp_len=5)
    codes = np.random.default_rng(7).integers(-32768, 32768, (11, 400, 2), dtype="i2")
    offsets, starts = np.arange(11) % 4, np.array([2, 200])
    floats = (codes / 32767).astype("f4").view("c8")[..., 0]
    ticks = starts[:, None, None] + offsets[:, None] + np.arange(2 * 69)
    samples = floats[np.arange(11)[:, None], ticks]
    streams = codes if integers else floats
    if one_wire:
        streams = streams.swapaxes(0, 1).copy().swapaxes(0, 1)
    ports = ofdm.PortBuffers(list(streams), np.full(11, 400), offsets, integers)
    for last, _ in enumerate(every_path()):
        symbols, copied = laid_out(np.zeros((2, 48, 11, 2), "c8"), last % 2), 0 * samples
        peaks = ofdm.demodulate_ports(frame, ports, starts, symbols, advance=2)
        largest = native.gather(*ports[:3], starts, copied, integers)
        assert relative_error(copied, samples) < 1e-6
        assert relative_error(symbols, ofdm.demodulate(frame, samples, advance=2)) < 1e-6
        assert peaks == pytest.approx(abs(samples.view("f4")).reshape(2, 11, 2, -1).max(axis=3))
        assert np.array_equal(largest, peaks.max(axis=(1, 2)))
    with pytest.raises(ValueError, match="outside its buffer"):
        ofdm.demodulate_ports(frame, ports, starts + 60, symbols)


@pytest.mark.parametrize("n_ports", [5, 8, 19, 72])
@pytest.mark.parametrize("order", [1, -1])
def test_frames_are_scattered_onto_one_wire(n_ports, order):
    frames = gaussian(np.random.default_rng(8), 3, n_ports, 50)
    for path in native.simd_paths():
        wire = np.zeros((140, n_ports), "c8")
        with simd_path(path):
            native.scatter(frames, 7, 140, list(wire.T)[::order])
        assert np.array_equal(wire[:, ::order], np.hstack(list(frames)).T[7:147])


def test_a_frame_that_is_too_large_for_the_cache_is_demodulated_alike():
    frame = mmimo.FrameFormat(1, fft_size=2048, cp_len=144, n_subcarriers=1200)
    samples = gaussian(np.random.default_rng(11), 1, 40, 13 * frame.symbol_samples)
    for _ in every_path():
        with using_workers(2):
            streamed = ofdm.demodulate(frame, samples, ofdm.carriers_last(1, 1200, 40, 13))
        assert np.array_equal(streamed, ofdm.demodulate(frame, samples))

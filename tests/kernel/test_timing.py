"""The kernels that place the FFT window and find arrivals, against their definitions."""

import numpy as np
import pytest

from helpers import gaussian, relative_error, simd_path
from mmimo import FrameFormat, design_pilots
from mmimo.core.kernel import native
from mmimo.waveform.correlator import Correlator, Excerpts, FlatCorrelator, spectra_of
from mmimo.waveform.excerpts import ExcerptLayout


@pytest.mark.parametrize(("size", "cp_len", "scale"), [(64, 16, 1), (30, 7, 1e25), (8, 8, 1e-25)])
def test_the_prefix_fit_is_that_of_a_dft_at_every_advance(size, cp_len, scale):
    symbols, bins = gaussian(np.random.default_rng(0), 3, cp_len + size), np.array([3, 4, 6])
    windows = np.array([symbols[:, cp_len - a :][:, :size] for a in range(cp_len + 1)])
    leakage = (abs(np.fft.fft(windows, norm="ortho")[..., bins]) ** 2).mean(axis=2)
    mismatch = abs(symbols[:, :cp_len] - symbols[:, size:]).T[::-1] ** 2 / 2
    faulty = np.zeros((3, cp_len + size))
    faulty[1:, 2] = np.nan, np.inf
    twiddles = np.exp(2j * np.pi * np.outer(np.arange(1, cp_len + 1), bins) / size).astype("c8")
    found = native.fit_prefix(np.vstack([faulty, scale * symbols]).astype("c8"), bins, twiddles)
    assert relative_error(found[0], leakage @ (1 / leakage.min(axis=0))) < 1e-4
    assert relative_error(found[1], mismatch @ (1 / leakage.min(axis=0))) < 1e-4
    assert found[2] == 3


def test_spectra_correlate_as_samples_do():
    rng = np.random.default_rng(1)
    samples, known = gaussian(rng, 2, 3, 101), gaussian(rng, 2, 60)
    spectra = spectra_of(samples)
    matched = spectra_of(known, 101).conj() / np.float32(spectra.shape[2])
    wanted = [[np.correlate(row, known[e]) for row in samples[e]] for e in range(2)]
    assert relative_error(native.correlate_spectra(spectra, matched, 42), np.array(wanted)) < 1e-5


@pytest.mark.parametrize("path", native.simd_paths())
def test_a_signal_is_added_through_taps_also_where_it_ends(path):
    rng, starts = np.random.default_rng(2), np.array([-400, -130, -1, 0, 7, 149, 150])
    samples, signals, taps = (
        gaussian(rng, 2, *shape).astype("c8") for shape in [(3, 301), (150,), (3, len(starts))]
    )
    padded = np.pad(signals, [(0, 0), (400, 400)])
    wanted = samples + taps @ padded[:, 400 + starts[:, None] + np.arange(301)]
    with simd_path(path):
        native.add_through_taps(signals, starts, taps, samples)
    assert relative_error(samples, wanted) < 1e-5


@pytest.mark.parametrize("n_excerpts", [1, 4, 5, 8])
def test_a_profile_is_the_lower_median_of_the_mean_power(n_excerpts):
    correlations = gaussian(np.random.default_rng(3), n_excerpts, 3, 21).astype("c8")
    wanted = np.quantile((abs(correlations) ** 2).mean(axis=1), 0.5, 0, method="lower")
    assert relative_error(native.median_power(correlations), wanted) < 1e-6


@pytest.mark.parametrize("hopping", [False, True])
@pytest.mark.parametrize("frame", [FrameFormat(3, 30, preamble=True), FrameFormat(3, 900)])
def test_flat_pilots_are_found_and_cancelled_as_any_signal_is(frame, hopping):
    plan, rng = design_pilots([1, 0.5, 0.4, 0.3], 3, 0.1, hopping=hopping), np.random.default_rng(4)
    layout, results = ExcerptLayout(plan, frame), []
    samples = gaussian(rng, layout.n_excerpts, 2, layout.length).astype("c8")
    for one in FlatCorrelator(plan, 1, 7, layout), Correlator(layout.pilots(plan, 1, 7), layout):
        excerpts = Excerpts(samples.copy())
        for place in np.array([[0], [11], [len(layout.delays) - 1]]):
            one.add(place, one.fit(one.correlate(excerpts), place), excerpts)
        results.append((one.correlate(excerpts), excerpts.samples - samples))
    assert all(relative_error(*pair) < 1e-4 for pair in zip(*results, strict=True))

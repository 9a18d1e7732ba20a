import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mmimo
from helpers import gaussian, qpsk, relative_error
from mmimo.link.detection import detect_matched, matched_filter


def textbook(h, data, powers, noise, method):
    """One frame, in double precision. Returns the symbols and the SINR."""
    b = h.astype(complex) * np.sqrt(powers)
    if method == "mmse":  # the M x M form, where the kernel inverts a K x K matrix
        v = b.conj().T @ np.linalg.inv(b @ b.conj().T + noise * np.eye(len(b)))
    else:
        v = np.linalg.pinv(b) if method == "zf" else b.conj().T
    v = v / np.diag(v @ b)[:, None]
    leaked = (abs(v @ b - np.eye(len(v))) ** 2).sum(axis=1)
    return v @ data, 1 / (leaked + noise * (abs(v) ** 2).sum(axis=1))


@given(
    st.sampled_from(["mmse", "zf", "mrc"]),
    st.integers(1, 19),
    st.integers(3, 30),
    st.integers(1, 70),
    st.sampled_from([1e-12, 1.0, 1e9]),
    st.integers(0, 999),
)
def test_detectors_agree_with_numpy(method, n_users, spare, n_symbols, scale, seed):
    rng, n_antennas = np.random.default_rng(seed), n_users + spare
    gains = scale * rng.uniform(0.1, 1, n_users)
    plan = mmimo.design_pilots(gains, 4, 0.1 * scale, powers=rng.uniform(0.5, 2, n_users))
    h = gaussian(rng, 2, n_antennas, n_users) * np.sqrt(gains, dtype="f4")
    data = gaussian(rng, 2, n_antennas, n_symbols) * np.float32(scale**0.5)
    error_var = rng.uniform(0, 0.2, (2, n_users)) * gains
    found = mmimo.detect(h, data, plan, error_var, method)
    for f in range(2):
        noise = plan.noise_var + error_var[f] @ plan.powers / 4
        symbols, sinr = textbook(h[f], data[f], plan.powers / 4, noise, method)
        assert relative_error(found.symbols[f], symbols) < 1e-4
        np.testing.assert_allclose(found.sinr[f], sinr, rtol=1e-3)


@pytest.mark.parametrize("method", ["mrc", "zf"])
def test_rates_with_orthogonal_pilots_meet_the_closed_forms(method):
    """Marzetta, Larsson, Yang and Ngo, Fundamentals of Massive MIMO, table 3.1."""
    rng, n_frames, n_antennas, n_users = np.random.default_rng(1), 3000, 32, 6
    gains, noise_var, power = np.linspace(0.2, 1, n_users), 0.3, 1 / n_users
    plan = mmimo.design_pilots(gains, n_users, noise_var)
    h = gaussian(rng, n_frames, n_antennas, n_users) * np.sqrt(gains)
    sent = qpsk(rng, n_frames, n_users, 20)
    received = h @ np.concatenate(
        [np.tile(plan.pilots.conj().T, (n_frames, 1, 1)), sent * power**0.5], 2
    )
    received += gaussian(rng, *received.shape) * noise_var**0.5
    estimate = mmimo.make_estimator(plan, n_antennas).estimate(received[..., :n_users])
    symbols = mmimo.detect(estimate.h, received[..., n_users:], plan, estimate.error_var, method)[0]

    known = gains**2 / (gains + noise_var)
    if method == "zf":
        expected = (n_antennas - n_users) * power * known / (noise_var + power * sum(gains - known))
    else:
        expected = n_antennas * power * known / (noise_var + power * sum(gains))
        symbols = symbols * (abs(estimate.h) ** 2).sum(axis=1)[..., None]  # the book's h^H y
    gain = (symbols * sent.conj()).mean(axis=(0, 2), keepdims=True)
    sinr = abs(gain.ravel()) ** 2 / (abs(symbols - gain * sent) ** 2).mean(axis=(0, 2))
    np.testing.assert_allclose(np.log2(1 + sinr), np.log2(1 + expected), rtol=0.02)


def test_zero_forcing_on_short_pilots_is_refused_with_the_remedy():
    rng, plan = np.random.default_rng(2), mmimo.design_pilots(mmimo.PAPER_GAINS, 16, 0.1)
    h = mmimo.make_estimator(plan, 128).estimate(gaussian(rng, 1, 128, 16)).h
    with pytest.raises(ValueError, match=r"rank 32.*Use mmse"):
        mmimo.detect(h, gaussian(rng, 1, 128, 4), plan, method="zf")


@pytest.mark.parametrize("method", ["mmse", "zf", "mrc"])
def test_idle_users_get_zeros_and_a_nan_stays_in_its_frame(method):
    rng = np.random.default_rng(3)
    plan = mmimo.design_pilots([1, 1, 1], 3, 0.1, active=[True, False, True])
    h, data = gaussian(rng, 3, 8, 3), gaussian(rng, 3, 8, 5)
    h[1, 0, 0] = np.nan
    symbols = mmimo.detect(h, data, plan, method=method).symbols[[0, 2]]
    assert not symbols[:, 1].any()
    expected = textbook(h[2][:, ::2], data[2], 1 / 3, 0.1, method)[0]
    assert relative_error(symbols[1, ::2], expected) < 1e-5


def test_parts_of_an_array_add_up():
    rng, plan = np.random.default_rng(4), mmimo.design_pilots([1, 0.5, 0.2], 3, 0.1)
    h, data = gaussian(rng, 2, 5, 12, 3), gaussian(rng, 2, 5, 12, 7)
    parts = [matched_filter(h[:, :, rows], data[:, :, rows]) for rows in (slice(5), slice(5, 12))]
    summed = detect_matched(*map(sum, zip(*parts, strict=True)), plan, np.full((2, 5), 0.1), "mmse")
    assert relative_error(summed.symbols, mmimo.detect(h, data, plan).symbols) < 1e-5


@pytest.mark.parametrize(
    ("h", "data", "options", "named"),
    [
        ((1, 4, 3), (1, 4, 5), {}, "h has shape"),
        ((1, 4, 2), (1, 5, 5), {}, "data has shape"),
        ((1, 4, 2), (1, 4, 5), {"error_var": [-1, 1]}, "error_var"),
        ((1, 4, 2), (1, 4, 5), {"method": "ml"}, "method is 'ml'"),
    ],
)
def test_bad_arguments_are_named(h, data, options, named):
    with pytest.raises(ValueError, match=named):
        mmimo.detect(np.ones(h), np.ones(data), mmimo.design_pilots([1, 1], 2, 0.1), **options)

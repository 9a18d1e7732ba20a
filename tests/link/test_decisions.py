import numpy as np
import pytest

from mmimo.link.decisions import measure_sinr, track_phase


def qam(rng, bits, shape):
    side = 2 ** (bits // 2)
    levels = 2 * rng.integers(side, size=(2, *shape)) - side + 1
    return (levels[0] + 1j * levels[1]) / np.sqrt(2 * (side**2 - 1) / 3)


def noisy(rng, symbols, sinr_db):
    noise = rng.normal(size=(*symbols.shape, 2)).view(complex)[..., 0]
    return (symbols + noise * np.sqrt(0.5 / 10 ** (sinr_db / 10))).astype("c8")


def claim(symbols, sinr_db):
    return np.full((*symbols.shape[:2], symbols.shape[3]), 10 ** (sinr_db / 10), "f4")


def error_db(symbols, sent):
    return 10 * np.log10(np.mean(abs(symbols - sent) ** 2))


@pytest.mark.parametrize("told", [True, False])
@pytest.mark.parametrize(("bits", "sinr_db"), [(2, 25), (2, 8), (4, 25), (6, 30)])
@pytest.mark.parametrize(
    "shape", [(6, 40, 1), (16, 184, 1), (1, 13, 300), (16, 12, 48), (1, 2, 48)]
)
def test_a_tenth_of_a_turn_costs_next_to_nothing(shape, bits, sinr_db, told):
    rng, (n_pilots, n_symbols, n_carriers) = np.random.default_rng(0), shape
    sent, lead = qam(rng, bits, (20, 3, n_symbols, n_carriers)), (n_pilots + 1) / 2
    turns = np.outer([0.1, 0, -0.1], (lead + np.arange(n_symbols)) / n_symbols)
    symbols = noisy(rng, sent * np.exp(2j * np.pi * turns)[..., None], sinr_db)
    track_phase(symbols, claim(symbols, sinr_db), bits if told else None, lead)
    assert error_db(symbols, sent) < -sinr_db + (0.3 if told or sinr_db > 20 else 1)


def test_a_header_an_idle_user_and_a_nan_do_not_mislead_the_tracking():
    rng = np.random.default_rng(1)
    sent, bits = qam(rng, 6, (1, 2, 13, 48)), np.full((1, 2, 13, 48), 6)
    sent[:, :, 0], bits[:, :, 0], bits[:, 1] = qam(rng, 2, (1, 2, 48)), 2, 0
    symbols = noisy(rng, sent * np.exp(0.04j * np.arange(1, 14))[:, None], 30)
    symbols[0, 0, 3, 0], idle = np.nan, symbols[0, 1].copy()
    lines = track_phase(symbols, claim(symbols, 30), bits, 1)
    assert lines[0, 0] == pytest.approx([0.04, 0.04], abs=0.01)
    assert np.array_equal(symbols[0, 1], idle)


@pytest.mark.parametrize(
    ("bits", "true_db"), [(2, 4), (2, 12), (2, 40), (4, 12), (4, 20), (6, 18), (6, 35)]
)
def test_the_sinr_is_measured_also_where_decisions_are_wrong(bits, true_db):
    rng = np.random.default_rng(2)
    symbols = noisy(rng, qam(rng, bits, (30, 2, 13, 100)), true_db)
    measured = measure_sinr(symbols, claim(symbols, 26), bits)
    assert np.median(10 * np.log10(measured)) == pytest.approx(true_db, abs=0.5)
    right = claim(symbols, true_db)
    assert np.mean(measure_sinr(symbols, right, bits) == right) > 0.9

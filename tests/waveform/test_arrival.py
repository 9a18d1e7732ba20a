"""Arrivals far outside the prefix are found, and users in place are never put outside it."""

import numpy as np
import pytest

import mmimo
from arriving import Arriving
from helpers import gaussian
from mmimo.waveform.arrival import find_arrivals
from mmimo.waveform.excerpts import ExcerptLayout

GAINS = [1, 0.5, 0.4, 0.3]
OFDM = mmimo.FrameFormat(4, 6, guard=1, fft_size=64, cp_len=16)
ONE_SYMBOL = mmimo.FrameFormat(1, 6, guard=1, fft_size=128, cp_len=16)
FLAT, SHORT = mmimo.FrameFormat(4, 300, guard=4), mmimo.FrameFormat(4, 16)
MARKED = mmimo.FrameFormat(4, 40, preamble=True)


def design(frame, hopping, gains=GAINS):
    wide = {"frame": frame} if frame is ONE_SYMBOL else {}
    options = {"method": "constant_modulus", "hopping": hopping, **wide}
    return mmimo.design_pilots(gains, frame.n_pilots, 1e-3, **options)


def measure(plan, frame, paths, spoil=lambda air: None):
    layout, n = ExcerptLayout(plan, frame), frame.n_samples
    lead = -(-layout.early // n)
    air = Arriving(plan, frame, 4, paths, 2 * lead + layout.n_measured + 1, first=1000).air
    spoil(air)
    samples = np.hstack([air[:, begin:end] for begin, end in layout.pieces(lead * n)])
    return find_arrivals(plan, layout, 1000 + lead, samples, list(range(plan.n_users)))


@pytest.mark.parametrize(
    ("frame", "hopping", "delays", "outside"),
    [
        (OFDM, False, [0, 16, 4.5, 9], []),
        (OFDM, False, [-2, -2, 3, 14], []),
        (OFDM, False, [-3, 0, 0, 16], [0]),
        (OFDM, False, [57, 57.5, 60, 57], [0, 1, 2, 3]),
        (OFDM, False, [80, 80, 80, 80], [0, 1, 2, 3]),  # a whole symbol
        (OFDM, False, [3, 83, 3, 3], [1]),
        (OFDM, True, [45, 160, -40, 18], [0, 1, 2, 3]),
        (ONE_SYMBOL, True, [0, 1, 12, 2], []),
        (ONE_SYMBOL, True, [57, 0, 160, 32], [0, 2, 3]),  # 32 samples lie between two shifts
        (ONE_SYMBOL, False, [0, 1, 3, 2], []),
        (ONE_SYMBOL, False, [64, 64, 64, 64], [0, 1, 2, 3]),
        (FLAT, False, [0, 0, 0, 0], []),
        (FLAT, False, [57, 57, 57, 57], [0, 1, 2, 3]),
        (FLAT, True, [160, -7, 1, 0], [0, 1, 2]),
        (SHORT, True, [57, 57, 57, 57], [0, 1, 2, 3]),  # nearly three frames
        (MARKED, False, [0, 0, 45, 0], [2]),
    ],
)
def test_each_users_delay_is_found(frame, hopping, delays, outside):
    found = measure(design(frame, hopping), frame, delays)
    assert [arrival.delay for arrival in found] == pytest.approx(delays, abs=0.35)
    assert [arrival.user for arrival in found if arrival.outside] == outside
    assert all(-0.5 <= a.delay - a.advance <= frame.cp_len / 4 + 0.5 for a in found)


@pytest.mark.parametrize("frame", [OFDM, ONE_SYMBOL, FLAT])
def test_a_user_that_does_not_send_has_no_arrival(frame):
    plan = design(frame, True)
    assert [a.user for a in measure(plan, frame, [0, None, 0, 0])] == [0, 2, 3]
    assert measure(plan, frame, [None] * 4) == []


@pytest.mark.parametrize("delays", [[3, 3, 3, 3], [57, 57, 57, 57], [3, 3, 3, 120]])
def test_a_user_15_db_under_the_others_is_found(delays):
    found = measure(design(OFDM, False, [1, 1, 1, 0.03]), OFDM, delays)
    assert [round(arrival.delay) for arrival in found] == delays


def test_more_users_than_pilots_are_told_apart_by_their_hops():
    found = measure(design(OFDM, True, [1, 0.9, 0.8, 0.7, 0.6, 0.5]), OFDM, [2, 2, 57, 2, 2, 2])
    assert [round(arrival.delay) for arrival in found] == [2, 2, 57, 2, 2, 2]


def test_echoes_and_faulty_antennas_do_not_mislead():
    def spoil(air):
        air[0] = 1e6 * np.random.default_rng(0).normal(size=air.shape[1])
        air[1] += 30
        air[2, ::1000] = np.nan

    paths = [{d: 0, d + 2.5: -6, d + 20: -12} for d in (4, 4, 100, 9)]
    found = measure(design(OFDM, False), OFDM, paths, spoil)
    assert [a.delay for a in found] == pytest.approx([4, 4, 100, 9], abs=0.5)


@pytest.mark.parametrize("seed", range(8))
def test_data_that_repeats_in_every_frame_is_not_taken_for_late_pilots(seed):
    plan = mmimo.design_pilots([1, 0.25, 0.06], 3, 1e-3)
    frame, rng = mmimo.FrameFormat(3, 400), np.random.default_rng(seed)
    layout, one = ExcerptLayout(plan, frame), Arriving(plan, frame, 4, [0] * 3, 1, seed=seed).clean
    air = np.tile(one, layout.n_measured + 2)
    air += 0.1 * gaussian(rng, *air.shape)
    samples = np.hstack([air[:, begin:end] for begin, end in layout.pieces(frame.n_samples)])
    assert not any(a.outside for a in find_arrivals(plan, layout, 1, samples, [0, 1, 2]))

"""Padded bursts are the plain ones, at the same times, with zeros of the guard behind them."""

import numpy as np
import pytest

import mmimo
from air import RATE
from flows import time_tags
from helpers import gaussian
from transmitters import Sent

PLAN = mmimo.design_pilots([1.0, 0.5], 2, 0.01)


def frame_with(guard):
    return mmimo.FrameFormat(2, 0, 4, guard, fft_size=32, cp_len=8, beacon=True)


def user(frame, **options):
    return Sent(mmimo.pilot_injector(PLAN, frame, 0, n_frames=5, **options))


def beacon(frame, **options):
    return Sent(mmimo.beacon_source(frame, n_frames=5, **options))


def precoder(frame, **options):
    rng = np.random.default_rng(1)
    data = gaussian(rng, 2, 5 * frame.n_downlink_data * frame.n_carriers)
    channels = gaussian(rng, 5, frame.n_carriers, 1, 2)
    return Sent(mmimo.downlink_precoder(PLAN, frame, 1, **options), *data, channels)


def beacon_user(frame, **options):
    block = mmimo.synced_injector(PLAN, frame, 0, n_frames=5, **options)
    heard = Sent(mmimo.beacon_source(frame, n_frames=120)).samples
    heard += 0.01 * gaussian(np.random.default_rng(2), len(heard))
    return Sent(block, heard, tags=time_tags(0, 10**6))


@pytest.mark.parametrize("guard", [1, 3])
@pytest.mark.parametrize("sender", [user, beacon, precoder, beacon_user])
def test_padding_adds_zeros_and_stays_in_the_guard(sender, guard):
    frame = frame_with(guard)
    plain, padded = (
        sender(frame, burst=True, sample_rate=RATE, pad_bursts=pad).bursts()
        for pad in (False, True)
    )
    assert len(plain) == 5
    own = (len(plain[0][1]) - frame.uplink_end) // 2 if sender is beacon_user else 0
    for (tick, samples), (padded_tick, padded_samples) in zip(plain, padded, strict=True):
        assert padded_tick == tick
        expected = np.r_[samples, np.zeros(min(40 * guard - own, 64))]
        np.testing.assert_allclose(padded_samples, expected, atol=1e-3)


@pytest.mark.parametrize("sender", [user, beacon, precoder, beacon_user])
def test_padding_needs_a_guard(sender):
    with pytest.raises(ValueError, match="no guard to pad into"):
        sender(frame_with(0), burst=True, sample_rate=RATE, pad_bursts=True)

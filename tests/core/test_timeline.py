from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mmimo.core.timeline import exact_tick, nearest, time_of


@pytest.mark.parametrize("rate", [1e6, 30.72e6, 200e6 / 3, 500e6])
@given(seconds=st.integers(0, 4_000_000_000), more=st.integers(0, 10**9))
def test_a_tick_survives_the_trip_through_a_time_tag(rate, seconds, more):
    tick = int(seconds * rate) + more
    whole, fraction = time_of(tick, rate)
    assert 0 <= fraction < 1
    assert abs(whole + Fraction(fraction) - tick / Fraction(rate)) < 1e-15
    assert nearest(exact_tick(whole, fraction, rate)) == tick


def test_neighbouring_samples_stay_apart_at_unix_time():
    assert 1_800_000_000 + 1e-8 == 1_800_000_000
    assert time_of(180_000_000_000_000_001, 100e6) == (1_800_000_000, 1e-8)
    assert nearest(exact_tick(1_800_000_000, 1e-8, 100e6)) == 180_000_000_000_000_001

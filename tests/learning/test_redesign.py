"""Which gains a new plan is made for."""

import numpy as np
import pytest

import mmimo
from mmimo.learning.redesign import review
from mmimo.learning.window import Window
from uplink import pilots_through

GAINS = np.array([1, 0.8, 0.6, 0.5, 0.4, 0.3])


def reviewed(plan, true_gains):
    window, channels = Window(plan, 200), mmimo.RayleighFading(true_gains, 16).draw(200)
    Y = pilots_through(channels, plan)
    for first in range(0, 200, 25):
        window.add(first, Y[first : first + 25])
    return review(window.snapshot(), plan.active, 1.5).plan


@pytest.mark.parametrize("n_pilots", [4, 6])
@pytest.mark.parametrize("common", [1, 30])
def test_a_silent_user_keeps_its_room_and_a_weak_one_does_not(n_pilots, common):
    plan = mmimo.design_pilots(GAINS, n_pilots, 1e-3, method="constant_modulus", hopping=True)
    new = reviewed(plan, common * GAINS * [1, 1, 1e-12, 1, 1, 0.1])
    assert new.gains == pytest.approx(common * GAINS * [1, 1, 1, 1, 1, 0.1], rel=0.25)


@pytest.mark.parametrize("silent", [[2], [0, 1, 2, 3, 4, 5]])
def test_silence_alone_brings_no_new_plan(silent):
    plan = mmimo.design_pilots(GAINS, 6, 1e-3, method="constant_modulus", hopping=True)
    assert reviewed(plan, np.where(np.isin(range(6), silent), 1e-12, GAINS)) is None

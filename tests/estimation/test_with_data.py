import numpy as np
import pytest

import mmimo
from uplink import GAINS, data_through, errors, honest_error, paper_plan, pilots_through


def estimate(method, plan, h, levels=(-1, 1), **options):
    estimator = mmimo.make_estimator(plan, h.shape[1], method, **options)
    return estimator.estimate(pilots_through(h, plan), data=data_through(h, plan, 184, levels))


def test_16qam():
    h, plan = mmimo.RayleighFading(GAINS, 128).draw(6), paper_plan(hopping=True)
    result = estimate("data_aided", plan, h, (-3, -1, 1, 3), constellation="16qam")
    assert honest_error(result, h, GAINS, within_db=2.5) < 0.25


@pytest.mark.parametrize(("snr_db", "antennas"), [(0, 128), (10, 32)])
def test_where_decisions_fail_it_says_so_and_still_beats_lmmse(snr_db, antennas):
    h, plan = mmimo.RayleighFading(GAINS, antennas).draw(6), paper_plan(snr_db)
    assert honest_error(estimate("data_aided", plan, h), h, GAINS) < 0.8 * plan.wsmse


def test_it_stays_stable_at_very_high_snr():
    h, plan = mmimo.RayleighFading(GAINS, 128).draw(3), paper_plan(80)
    assert errors(estimate("data_aided", plan, h), h, GAINS)[0] < 0.005


def test_evd_works_for_few_users_with_distinct_gains_and_not_for_the_papers():
    gains = np.array([0.06, 1, 0.25])
    h, plan = mmimo.RayleighFading(gains, 128).draw(40), mmimo.design_pilots(gains, 2, 0.01)
    assert honest_error(estimate("evd", plan, h), h, gains) < plan.bound / 10
    h = mmimo.RayleighFading(GAINS, 128).draw(5)
    assert honest_error(estimate("evd", paper_plan(), h), h, GAINS) > 0.8

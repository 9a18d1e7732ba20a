import numpy as np
import pytest

import mmimo
from uplink import paper_plan


@pytest.mark.parametrize("method", ["optimal", "constant_modulus", "reuse"])
def test_a_few_frames_span_all_users_and_each_is_as_good_as_the_plan(method):
    plan = paper_plan(method=method, hopping=True)
    for first in (0, 17, 35, 2**50):
        frames = [plan.pilots_at(first + f) for f in range(3)]
        assert np.linalg.svd(np.vstack(frames), compute_uv=False)[-1] > 0.02
        assert np.allclose(abs(frames[1]), abs(plan.pilots))
        alone = mmimo.PilotPlan(frames[1], plan.gains, plan.powers, plan.noise_var)
        assert alone.wsmse == pytest.approx(plan.wsmse)


def test_tracking_warns_of_fixed_short_pilots():
    with pytest.warns(UserWarning, match="needs hopping"):
        mmimo.make_estimator(paper_plan(), 8, "tracking")

import numpy as np

import mmimo
from helpers import relative_error


def test_a_hopping_plan_is_exported_frame_by_frame(tmp_path):
    plan = mmimo.design_pilots([1, 0.5, 0.2], 2, 0.1, hopping=True)
    mmimo.export_plan(plan, tmp_path / "X.npy")
    expected = [plan.pilots * np.exp(1j * phases) for phases in plan.hops]
    assert relative_error(np.load(tmp_path / "X.npy"), expected) < 1e-12

import numpy as np
import pytest

import mmimo
from helpers import gaussian, qpsk, relative_error

PLAN = mmimo.design_pilots([1, 0.6, 0.3, 0.1], 4, 0.2)


def channel(*shape, seed=0):
    return gaussian(np.random.default_rng(seed), *shape, 4) * np.sqrt(PLAN.gains, dtype="f4")


@pytest.mark.parametrize("method", ["mrt", "zf", "rzf"])
def test_weights_agree_with_numpy(method):
    h, error_var = channel(3, 9), np.full(4, 0.05)
    loading = {"zf": 0, "rzf": 4 * 0.2 / 2 + 0.2, "mrt": 1e12}[method]
    expected = h.conj() @ np.linalg.inv(h.swapaxes(1, 2) @ h.conj() + loading * np.eye(4))
    expected *= (2 / 4) ** 0.5 / np.linalg.norm(expected, axis=1, keepdims=True)
    found = mmimo.precoding_weights(h, PLAN, method, total_power=2, error_var=error_var)
    assert relative_error(found, expected) < 1e-5


def test_zero_forcing_reaches_each_user_alone_on_every_subcarrier():
    h, sent = channel(2, 3, 16), qpsk(np.random.default_rng(1), 2, 3, 4, 6)
    ratios = h.swapaxes(2, 3) @ mmimo.precode(h, sent, PLAN, "zf") / sent
    assert relative_error(ratios, np.repeat(abs(ratios[..., :1]), 6, axis=3)) < 1e-5


@pytest.mark.parametrize("shape", [(50, 8), (50, 3, 8)])
def test_both_power_limits_hold_and_one_of_them_binds(shape):
    limit = 0.25 if len(shape) == 2 else 0.19
    weights = mmimo.precoding_weights(channel(*shape), PLAN, total_power=1, antenna_power=limit)
    loads = (abs(weights) ** 2).sum(axis=-1).reshape(50, -1, 8).mean(axis=1)
    used = np.array([loads.sum(axis=1), loads.max(axis=1) / limit])
    np.testing.assert_allclose(used.max(axis=0), 1, rtol=1e-5)
    assert set(used.argmax(axis=0)) == {0, 1}


def test_an_idle_user_gets_no_power():
    plan = mmimo.design_pilots(PLAN.gains, 4, 0.2, active=[1, 0, 1, 1])
    powers = (abs(mmimo.precoding_weights(channel(1, 8), plan)[0]) ** 2).sum(axis=0)
    np.testing.assert_allclose(powers, [1 / 3, 0, 1 / 3, 1 / 3], rtol=1e-5)


def test_zero_forcing_with_too_few_antennas_is_refused():
    with pytest.raises(ValueError, match="Use rzf"):
        mmimo.precoding_weights(channel(1, 3), PLAN, "zf")


def test_the_loading_counts_the_given_noise_and_only_the_active_users():
    plan, h = mmimo.design_pilots(PLAN.gains, 4, 0.2, active=[1, 0, 1, 1]), channel(2, 5)
    active = h[..., plan.active].conj()
    expected = np.linalg.solve(active @ active.conj().swapaxes(1, 2) + 3 * 1.5 * np.eye(5), active)
    expected /= 3**0.5 * np.linalg.norm(expected, axis=1, keepdims=True)
    found = mmimo.precoding_weights(h, plan, noise_var=1.5)
    assert relative_error(found[..., plan.active], expected) < 1e-5

"""The two Kalman filters, against Gaussian conditioning done in one piece."""

import numpy as np
import pytest

import mmimo
from helpers import gaussian, relative_error
from mmimo.estimation.adaptive.beam_filter import BeamFilter
from mmimo.estimation.adaptive.joint_filter import JointFilter
from mmimo.estimation.adaptive.model import ChannelModel, correlation

FILTERS = {
    "joint": lambda plan, model: JointFilter(plan, model, 1),
    "beams": lambda plan, model: BeamFilter(plan, model, 1, (3, 1)),
}
POLES = np.array([[-0.05 + 0.2j, -0.05 - 0.2j], [-0.02, -0.4], [-0.1 + 0.5j, -0.1 - 0.5j]])


def model(power=(1.0, 2.0, 0.5)):
    steady, rotation = np.array([1, 0.9, 0.6]), np.array([0.1, -0.3, 0])
    return ChannelModel(np.outer(power, np.ones(3)), steady, POLES, rotation)


def conditioned(plan, model, Y, frames, at):
    """E h(at) given Y at ``frames``, and its error variance."""

    def covariance(a, b):
        lag = a - b
        steady = correlation(model.log_poles, np.array([abs(lag)]))[:, 0] * model.correlated_share
        shape = 1 if lag == 0 else steady * np.exp(1j * model.rotation * lag)
        return np.diag(plan.gains * model.power[:, 0] * shape)

    sent = {f: plan.pilots_at(f).conj() for f in frames}
    total = np.block(
        [[sent[a] @ covariance(a, b) @ sent[b].conj().T for b in frames] for a in frames]
    )
    cross = np.hstack([covariance(at, f) @ sent[f].conj().T for f in frames])
    gain = cross @ np.linalg.inv(total + plan.noise_var * np.eye(len(total)))
    seen = np.concatenate([Y[f, 0].T for f in frames])
    return (gain @ seen).T, (covariance(at, at) - gain @ cross.conj().T).diagonal().real


def feed(filter_, Y, first, count):
    h, error_var = np.empty((count, 1, 3, 3), "c8"), np.empty((count, 1, 3), "f4")
    filter_.update(Y[first : first + count], first, mmimo.Estimate(h, error_var))
    return h[-1, 0], error_var[-1, 0]


def setting(name):
    # The filter per beam is exact where the pilots are orthogonal.
    plan = mmimo.design_pilots([1, 0.5, 0.2], 2 if name == "joint" else 4, 0.1, hopping=True)
    return plan, gaussian(np.random.default_rng(0), 12, 1, 3, plan.n_pilots)


@pytest.mark.parametrize("name", FILTERS)
def test_filtering_across_a_gap_and_predicting(name):
    plan, Y = setting(name)
    filter_, frames = FILTERS[name](plan, model()), [0, 1, 2, 3, 7, 8]
    feed(filter_, Y, 0, 4)
    filter_.coast(3)
    for actual, expected in zip(
        feed(filter_, Y, 7, 2), conditioned(plan, model(), Y, frames, 8), strict=True
    ):
        assert relative_error(actual, expected) < 1e-5
    for ahead in (0.4, 3):
        value = filter_.as_estimate(filter_.forecast(ahead)).h[0]
        expected = conditioned(plan, model(), Y, frames, 8 + ahead)[0]
        assert relative_error(value, expected) < (1e-5 if ahead == 3 else 0.02)


@pytest.mark.parametrize("name", FILTERS)
def test_a_new_prior_gives_what_it_would_have_given_from_the_start(name):
    plan, Y = setting(name)
    before, after = (
        ChannelModel(np.full((3, 3), p), np.ones(3), POLES, np.zeros(3)) for p in (1.0, 7.0)
    )
    changed, fresh = FILTERS[name](plan, before), FILTERS[name](plan, after)
    feed(changed, Y, 0, 1)
    feed(fresh, Y, 0, 1)
    changed.set_model(after)
    for actual, expected in zip(feed(changed, Y, 1, 3), feed(fresh, Y, 1, 3), strict=True):
        assert relative_error(actual, expected) < 1e-5

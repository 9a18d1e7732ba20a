import numpy as np

import mmimo
from helpers import gaussian, relative_error
from mmimo.hosts.combining import combine
from mmimo.hosts.records import Record


def test_hosts_with_unequal_noise_give_the_mmse_detector_of_the_whole_array():
    rng, plan = np.random.default_rng(0), mmimo.design_pilots([1, 0.5], 1, 0.1)
    h, data, noises = gaussian(rng, 2, 3, 2), gaussian(rng, 2, 3, 5), [0.1, 2.0]
    records = [
        Record(0, plan.id, np.array([noise]), (b.conj().T @ b)[None], (b.conj().T @ y)[None])
        for b, y, noise in zip(h, data, noises, strict=True)
    ]
    b = np.vstack(h)
    v = b.conj().T @ np.linalg.inv(b @ b.conj().T + np.diag(np.repeat(noises, 3)))
    bias = np.diag(v @ b).real
    symbols, sinr = (part[..., 0] for part in combine(records, plan, "mmse")[:2])
    assert relative_error(symbols[0], v @ np.vstack(data) / bias[:, None]) < 1e-5
    np.testing.assert_allclose(sinr[0], bias / (1 - bias), rtol=1e-4)

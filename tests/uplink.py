"""The uplink in plain NumPy, for the tests of estimators."""

import numpy as np

import mmimo
from helpers import gaussian, shared_data

GAINS = mmimo.PAPER_GAINS


def paper_plan(snr_db=10, **options):
    return mmimo.design_pilots(GAINS, 16, 10 ** (-snr_db / 10), **options)


def umi(speed):
    return np.load(shared_data(f"channels/umi_{speed}kmh.npz"))["h"] * np.sqrt(GAINS).astype("f4")


def pilots_through(h, plan, first=0, seed=0):
    """``h`` is (F, M, K) or (F, S, M, K)."""
    sent = np.array([plan.pilots_at(first + f).conj().T for f in range(len(h))])
    clean = h @ (sent if h.ndim == 3 else sent[:, None])
    noise = gaussian(np.random.default_rng(seed), *clean.shape)
    return (clean + np.sqrt(plan.noise_var) * noise).astype("c8")


def data_through(h, plan, n_symbols, levels=(-1, 1), seed=1):
    rng, levels = np.random.default_rng(seed), np.array(levels)
    shape = (*h.shape[:-2], plan.n_users, n_symbols)
    symbols = (rng.choice(levels, shape) + 1j * rng.choice(levels, shape)) / np.sqrt(
        2 * np.mean(levels**2)
    )
    clean = h @ (symbols * np.sqrt(plan.data_powers)[:, None])
    return (clean + np.sqrt(plan.noise_var) * gaussian(rng, *clean.shape)).astype("c8")


def errors(result, h, gains, frames=slice(None)):
    """The measured and the reported WSMSE."""
    measured = (abs(result.h[frames] - h[frames]) ** 2 / gains).mean()
    return measured, (result.error_var[frames] / gains).mean()


def cautious_error(result, h, gains, frames=slice(None)):
    """While an estimator is still learning, it may overstate its error but not understate it."""
    measured, reported = errors(result, h, gains, frames)
    assert 0.7 * measured < reported < 5 * measured
    return measured


def honest_error(result, h, gains, frames=slice(None), within_db=1.5):
    measured, reported = errors(result, h, gains, frames)
    assert abs(10 * np.log10(reported / measured)) < within_db, (measured, reported)
    return measured

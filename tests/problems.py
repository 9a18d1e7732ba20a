"""Pilot design problems for property tests."""

from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st


class Setting(NamedTuple):
    """The first arguments of ``design_pilots``."""

    gains: np.ndarray
    n_pilots: int
    noise_var: float
    powers: np.ndarray


@st.composite
def problems(draw, most_users=24, most_pilots=20, spreads_db=(0, 3, 20, 60)):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n_users = draw(st.integers(1, most_users))
    n_pilots = draw(st.integers(1, min(most_pilots, n_users + 2)))
    spread, scale = draw(st.sampled_from(spreads_db)), draw(st.sampled_from([1, 1e-12, 1e6]))
    shares = rng.integers(2, size=n_users) if draw(st.booleans()) else rng.uniform(size=n_users)
    powers = rng.uniform(0.2, 5, n_users) if draw(st.booleans()) else np.ones(n_users)
    noise_var = scale * 10.0 ** draw(st.integers(-3, 1))
    return Setting(scale * 10 ** (-spread * shares / 10), n_pilots, noise_var, powers)


def random_pilots(rng, n_pilots, powers):
    pilots = rng.standard_normal((n_pilots, len(powers), 2)) @ [1, 1j]
    return pilots * np.sqrt(powers) / np.linalg.norm(pilots, axis=0)


def energies(pilots):
    return (abs(pilots) ** 2).sum(axis=0)

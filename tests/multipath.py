"""Wideband channels and pilots in plain NumPy, made without the product's simulator."""

import numpy as np
from hypothesis import strategies as st

import mmimo
from mmimo import reference


def normal(rng, *shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] * 0.5**0.5


def bins(frame):
    below = frame.n_carriers // 2
    return np.r_[-below:0, 1 : frame.n_carriers - below + 1]


def covariances(plan):
    band = plan.band
    return reference.subcarrier_covariances(band.profiles, band.delays, band.bins, band.fft_size)


def path_channel(
    rng, frame, gains, n_antennas, n_frames, powers, delays, doppler=None, spread=None
):
    """H, (F, S, M, K). Each path is 8 rays, or new in every frame if ``doppler`` is None.

    With ``spread``, a path's rays come from so many radians around a direction of its own.
    """
    n_users, n_paths = len(gains), np.shape(powers)[-1]
    powers = np.broadcast_to(powers, (n_users, n_paths))
    if doppler is None:
        paths = normal(rng, n_frames, n_users, n_paths, n_antennas)
    else:
        rays = normal(rng, n_users, n_paths, 8, n_antennas) / 8**0.5
        if spread is not None:
            sines = rng.uniform(-1, 1, (n_users, n_paths, 1)) + rng.normal(
                0, spread, rays.shape[:3]
            )
            rays = rays[..., :1] * np.exp(1j * np.pi * sines[..., None] * np.arange(n_antennas))
        cycles = doppler * np.cos(rng.uniform(0, 2 * np.pi, (n_users, n_paths, 1, 8)))
        paths = np.moveaxis(np.exp(2j * np.pi * cycles * np.arange(n_frames)[:, None]) @ rays, 2, 0)
    times = np.broadcast_to(delays, powers.shape)[:, None] / frame.fft_size
    amplitudes = np.sqrt(powers * (gains / powers.sum(axis=1))[:, None])[:, None]
    spectra = amplitudes * np.exp(-2j * np.pi * bins(frame)[:, None] * times)
    return np.moveaxis(spectra.astype("c8") @ paths.astype("c8"), 1, 3)


def observe(rng, plan, H, first=0, noise_var=None):
    """Y, (F, S, M, N)."""
    sent = [plan.pilots_at(first + f).conj().swapaxes(-1, -2).astype("c8") for f in range(len(H))]
    Y = np.array([h @ x for h, x in zip(H, sent, strict=True)])
    return Y + normal(rng, *Y.shape) * np.sqrt(plan.noise_var if noise_var is None else noise_var)


@st.composite
def small_plans(draw, n_uplink=0):
    """A wideband plan and its frame."""
    fft_size = draw(st.sampled_from([4, 16, 30, 64]))
    frame = mmimo.FrameFormat(
        draw(st.integers(1, 3)),
        n_uplink,
        fft_size=fft_size,
        cp_len=draw(st.integers(0, fft_size)),
        n_subcarriers=draw(st.integers(1, min(fft_size - 2, 40))),
    )
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    n_users = draw(st.integers(1, 9))
    options = {}
    if draw(st.booleans()):
        options = {"profiles": rng.random((n_users, 3)), "delays": rng.uniform(-2, 4, (n_users, 3))}
    plan = mmimo.design_pilots(
        10 ** rng.uniform(-2, 0, n_users),
        frame.n_pilots,
        10 ** rng.uniform(-4, 1),
        rng.uniform(0.5, 2, n_users),
        hopping=draw(st.booleans()),
        active=(rng.random(n_users) < 0.8) | (np.arange(n_users) == 0),
        frame=frame,
        **options,
    )
    return plan, frame

"""A wideband channel of clusters, after the pattern of 3GPP TR 38.901 without line of sight."""

import math

import numpy as np
from numpy.typing import ArrayLike

from mmimo.channels.fading import checked_array_shape, per_user
from mmimo.channels.paths import PathFading
from mmimo.channels.scattering import SECTOR_DEGREES
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.kernel import native
from mmimo.core.randomness import Stream, generator

# TR 38.901, table 7.5-6, urban micro: clusters, rays in each, the ratio of the delays' spread to
# the powers', each cluster's shadowing, and the rays' spread as the user sees them.
N_CLUSTERS, N_RAYS, DELAY_RATIO, SHADOWING_DB, RAY_SPREAD_AT_USER_DEG = 19, 20, 2.1, 3.0, 22.0
# Our choices. Of the angular spread at the station, this much lies within a cluster.
RAY_SHARE = 0.3
# Users lie this far below the horizon at most, and elevations spread less than azimuths do.
DOWNTILT_DEGREES, ELEVATION_SHARE = 20.0, 0.25
DELAY_SPREAD = 170e-9
MAX_DELAY_SPREAD = 1e-4
# Beyond one cycle in a frame, nothing that the pilots show is left for the data.
MAX_DOPPLER = 1.0
MAX_RAY_BYTES = 1 << 30


class ClusteredFading(PathFading):
    """Each user is heard over 19 clusters of 20 rays, with delays, angles and Doppler shifts.

        a_mkp(t) = sqrt(g_k power_kp / 20) sum_r exp(j (phase_r + 2 pi shift_r t + pi d_m . u_r))

    d_m is the antenna's place in half wavelengths, and u_r the ray's direction. The clusters'
    powers fall exponentially with delay, and the first has no delay. The seed fixes where users and
    clusters are, so one seed is one drop: only motion makes it fade.

    Args:
        delay_spread: the rms spread in seconds, for all users or for each.
        spread_deg: the rms spread of azimuths at the station. Users lie within 60 degrees.
        doppler: the largest shift times the frame's duration, up to 1, for all users or for each.
        array_shape: (columns, rows) of a planar array, in which antenna = column * rows + row.
            By default the array is a line.
    """

    def __init__(
        self,
        gains: ArrayLike,
        n_antennas: int,
        delay_spread: ArrayLike = DELAY_SPREAD,
        spread_deg: float = 10.0,
        doppler: ArrayLike = 0.01,
        *,
        array_shape: tuple[int, int] | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__(gains, n_antennas)
        n_users = self.gains.size
        spreads = per_user("delay_spread", delay_spread, n_users, 0, MAX_DELAY_SPREAD)
        dopplers = per_user("doppler", doppler, n_users, 0, MAX_DOPPLER)
        spread = math.radians(checks.number("spread_deg", spread_deg, 0, 90))
        self.array_shape = checked_array_shape(array_shape, self.n_antennas)
        if 8 * n_users * N_CLUSTERS * N_RAYS * self.n_antennas > MAX_RAY_BYTES:
            raise InputError(
                f"{n_antennas} antennas and {n_users} users are too many for the clustered model; "
                f"their product must be under {MAX_RAY_BYTES // (8 * N_CLUSTERS * N_RAYS)}"
            )
        rng = generator(seed, Stream.CLUSTERS)
        # User by user, so that the first users are the same however many follow.
        users = [self._draw_user(rng, spread) for _ in range(n_users)]
        delays, shifts, rays = map(np.array, zip(*users, strict=True))
        self.delays, self.doppler = delays * spreads[:, None], float(dopplers.max())
        self._shifts = (shifts * dopplers[:, None, None]).reshape(-1, 1, N_RAYS)
        rays *= np.sqrt(self.gains).astype(np.float32)[:, None, None, None]
        self._rays = rays.reshape(-1, N_RAYS, self.n_antennas)

    def amplitudes(self, frame_index: int, offsets: np.ndarray) -> np.ndarray:
        turns = np.exp(2j * np.pi * (frame_index + offsets[:, None]) * self._shifts)
        paths = np.empty((len(turns), len(offsets), self.n_antennas), np.complex64)
        native.multiply(turns.astype(np.complex64), self._rays, paths)
        return paths.reshape(self.gains.size, N_CLUSTERS, len(offsets), -1).transpose(2, 3, 0, 1)

    def _draw_user(self, rng: np.random.Generator, spread: float) -> tuple[np.ndarray, ...]:
        """For a unit spread, Doppler and gain: delays (P,), shifts (P, R) and rays (P, R, M)."""
        delays = np.sort(rng.exponential(DELAY_RATIO, N_CLUSTERS))
        delays -= delays[0]
        powers = np.exp(-delays * (1 - 1 / DELAY_RATIO))
        powers *= 10 ** (rng.normal(0, SHADOWING_DB, N_CLUSTERS) / 10)
        powers /= powers.sum()
        delays /= np.sqrt(powers @ delays**2 - (powers @ delays) ** 2)

        def scattered(low_deg: float, high_deg: float, deviation: float) -> np.ndarray:
            clusters = rng.normal(0, math.sqrt(1 - RAY_SHARE**2), (N_CLUSTERS, 1))
            rays = rng.normal(0, RAY_SHARE, (N_CLUSTERS, N_RAYS))
            return math.radians(rng.uniform(low_deg, high_deg)) + deviation * (clusters + rays)

        azimuths = scattered(-SECTOR_DEGREES, SECTOR_DEGREES, spread)[..., None]
        elevations = scattered(-DOWNTILT_DEGREES, 0, ELEVATION_SHARE * spread)[..., None]
        columns, rows = np.divmod(np.arange(self.n_antennas), (self.array_shape or (0, 1))[1])
        places = columns * np.sin(azimuths) * np.cos(elevations) + rows * np.sin(elevations)
        phases = rng.uniform(0, 2, (N_CLUSTERS, N_RAYS, 1))
        rays = np.sqrt(powers / N_RAYS)[:, None, None] * np.exp(1j * np.pi * (phases + places))
        # Between each ray and the user's direction of travel.
        headings = rng.uniform(0, 360, (N_CLUSTERS, 1))
        headings = headings + rng.normal(0, RAY_SPREAD_AT_USER_DEG, (N_CLUSTERS, N_RAYS))
        return delays, np.cos(np.radians(headings)), rays.astype(np.complex64)

"""Who gets which code in a wideband plan, and who lies beside whom on its circle of delays.

The N users that can share a shift get orthogonal codes, which is the paper's optimum for them.
Where one user's last taps lie on the next one's first, both lose about the weaker of the two. Over
its own gain that costs the weaker user most. So neighbours get similar gains, and the gaps are
such that one more tap would gain the same everywhere.
"""

import dataclasses

import numpy as np

from mmimo.core.band import Band
from mmimo.core.randomness import Stream, generator
from mmimo.plan import PilotPlan

# Each user meets this many pairs of neighbours, which is enough to tell its tail from their heads.
PERIOD = 16
# Hopping sorts the users by their gains plus so much noise, in dB, to give them new neighbours.
SHUFFLE_DB = 6.0
# It also changes the gaps by up to this share. Among equal users a tap would otherwise lie on some
# neighbour's first in every frame, and could not be told from it.
GAP_JITTER = 0.35
# A profile is taken to begin where this share of its power has passed.
ONSET_SHARE = 0.05
# This share of a circle is dealt out evenly, or a crowded one would stack its weak users.
EVEN_SHARE = 0.2
BISECTIONS = 20


def place_users(
    profiles: np.ndarray,
    energies: np.ndarray,
    n_pilots: int,
    grid: int,
    *,
    method: str,
    hopping: bool,
    seed: int,
    guessed: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Codes and shifts, each (P, K). ``energies`` is g_k P_k, and 0 for idle users.

    ``guessed`` says that the profiles are still to be learned.
    """
    users, rng = np.flatnonzero(energies), generator(seed, Stream.WIDEBAND_ORDER)
    codes, shifts = np.zeros((2, PERIOD if hopping else 1, energies.size), np.int64)
    if users.size <= n_pilots:
        codes[:, users] = np.arange(users.size)
        return codes, shifts
    room = _Room(profiles[users], energies[users], grid)
    for hop in range(len(codes)):
        if method == "reuse":
            order = rng.permutation(users.size) if hop else np.arange(users.size)
        else:
            shuffle = SHUFFLE_DB * rng.standard_normal(users.size) if hopping else 0.0
            order = np.argsort(10 * np.log10(energies[users]) + shuffle, kind="stable")
        # Dealt forth and back, so that all codes get about the same energy.
        rounds, turns = np.divmod(np.arange(users.size), n_pilots)
        dealt = np.where(rounds % 2, n_pilots - 1 - turns, turns)
        by_code = np.argsort(dealt, kind="stable")
        order, dealt = order[by_code], dealt[by_code]
        codes[hop, users[order]] = dealt
        stretch = 1 + GAP_JITTER * rng.uniform(-1, 1, users.size) * (hopping and guessed)
        shifts[hop, users[order]] = room.shifts(order, dealt, stretch, evenly=method == "reuse")
    return codes, shifts


class _Room:
    """How far each user's profile reaches from its onset, down to any level."""

    def __init__(self, profiles: np.ndarray, energies: np.ndarray, grid: int) -> None:
        self._energies, self._grid = energies, grid
        self._onsets = _onsets(profiles)
        early = np.arange(profiles.shape[1]) < self._onsets[:, None]
        self._heads = np.maximum.accumulate(profiles, axis=1) * early
        self._tails = np.maximum.accumulate(profiles[:, ::-1], axis=1)[:, ::-1] * ~early

    def shifts(
        self, order: np.ndarray, codes: np.ndarray, stretch: np.ndarray, evenly: bool
    ) -> np.ndarray:
        """For users in this ``order`` around their circles. ``codes`` rises.

        ``stretch`` is a factor on the gap behind each of them.
        """
        counts, firsts = np.bincount(codes), np.searchsorted(codes, codes)
        following = order[firsts + (np.arange(len(order)) + 1 - firsts) % counts[codes]]
        gaps = np.zeros(len(order)) if evenly else self._needs(order, following, codes)
        gaps *= 1 - EVEN_SHARE
        gaps += ((self._grid - np.bincount(codes, gaps)) / counts)[codes]
        gaps *= stretch * (self._grid / np.bincount(codes, gaps * stretch))[codes]
        places = np.cumsum(gaps) - gaps
        return (np.rint(places - places[firsts]).astype(int) - self._onsets[order]) % self._grid

    def _needs(self, order: np.ndarray, following: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """The widest gaps that fit the circles and leave overlaps of equal cost."""
        ratios = (self._energies[order] / self._energies[following])[:, None]
        costs = np.hstack(
            [self._tails[order] * (1 + ratios), self._heads[following] * (1 + 1 / ratios)]
        )
        high, low = np.log(costs.max()) + np.zeros(codes[-1] + 1), np.log(1e-9)
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            fits = np.bincount(codes, (costs > np.exp(middle)[codes, None]).sum(1)) <= self._grid
            low, high = np.where(fits, low, middle), np.where(fits, middle, high)
        return (costs > np.exp(high)[codes, None]).sum(axis=1, dtype=float)


def _onsets(profiles: np.ndarray) -> np.ndarray:
    return np.argmax(np.cumsum(profiles, axis=1) >= ONSET_SHARE, axis=1)


def with_user_placed(plan: PilotPlan, user: int) -> Band:
    """The band with ``user`` in the middle of each frame's widest gap. The others stay."""
    band = plan.band
    assert band is not None
    codes, shifts, onsets = band.codes.copy(), band.shifts.copy(), _onsets(band.profiles)
    others = plan.active & (np.arange(plan.n_users) != user)
    for hop in range(len(codes)):
        gaps = []
        for code in range(plan.n_pilots):
            places = np.sort(((shifts[hop] + onsets) % band.grid)[others & (codes[hop] == code)])
            widths = np.diff(places, append=places[:1] + band.grid)
            widest = (widths.max(), places[widths.argmax()]) if places.size else (2 * band.grid, 0)
            gaps.append((*widest, code))
        width, start, codes[hop, user] = max(gaps)
        shifts[hop, user] = (start + width // 2 - onsets[user]) % band.grid
    return dataclasses.replace(band, codes=codes, shifts=shifts)

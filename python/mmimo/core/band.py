"""What makes a plan wideband: a delay profile for each user, and its place in every frame.

Delays are counted in taps of a circular grid of G points, which spans one OFDM symbol. A channel
with taps c_d is h(b) = sum_d c_d exp(-2j pi b d / G) on FFT bin b. A cyclic shift of the pilot
moves all of a user's taps along that circle, and each of the N orthogonal codes has a circle.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_FFT_SIZE, MAX_HOPS, MAX_PILOTS, MAX_USERS

# The estimator's work grows with the square of the grid's points beyond the band.
MAX_SPARE_BINS = 1024


def used_bins(n_subcarriers: int) -> np.ndarray:
    """The signed FFT bins in use, rising, (S,). DC stays empty."""
    below = n_subcarriers // 2
    return np.r_[-below:0, 1 : n_subcarriers - below + 1]


def code_book(n_pilots: int, codes: np.ndarray) -> np.ndarray:
    """Those columns of the unitary N-point DFT, (N, ...)."""
    cycles = np.multiply.outer(np.arange(n_pilots), codes) % n_pilots / n_pilots
    return np.exp(2j * np.pi * cycles) / np.sqrt(n_pilots)


@dataclass(frozen=True, eq=False)
class Band:
    """In frame f, user k's pilot is code ``codes[f % P, k]`` times exp(2j pi b shift / G).

    Attributes:
        fft_size, cp_len, n_subcarriers: the OFDM format that the plan was made for.
        grid: G. It exceeds the band, so that a path between two taps needs only taps nearby.
        first_tap: the delay of each profile's first column, in taps. Negative is early.
        profiles: each user's share of its gain in each tap, (K, W). Rows sum to 1.
        codes: (P, K), from 0 to N - 1.
        shifts: (P, K), in taps.
    """

    fft_size: int
    cp_len: int
    n_subcarriers: int
    grid: int
    first_tap: int
    profiles: np.ndarray
    codes: np.ndarray
    shifts: np.ndarray

    def __post_init__(self) -> None:
        fft_size = checks.integer("fft_size", self.fft_size, 4, MAX_FFT_SIZE)
        used = checks.integer("n_subcarriers", self.n_subcarriers, 1, fft_size - 2)
        grid = checks.integer("grid", self.grid, used + 2, used + 1 + MAX_SPARE_BINS)
        codes = _table("codes", self.codes, MAX_PILOTS)
        shifts = _table("shifts", self.shifts, grid)
        if shifts.shape != codes.shape:
            raise InputError(f"shifts has shape {shifts.shape}, but codes has {codes.shape}")
        self.__dict__.update(
            fft_size=fft_size,
            cp_len=checks.integer("cp_len", self.cp_len, 0, fft_size),
            n_subcarriers=used,
            grid=grid,
            first_tap=checks.integer("first_tap", self.first_tap, -grid, grid),
            profiles=_profiles(self.profiles, codes.shape[1], grid),
            codes=codes,
            shifts=shifts,
        )

    @cached_property
    def bins(self) -> np.ndarray:
        return used_bins(self.n_subcarriers)

    @property
    def samples_per_tap(self) -> float:
        return self.fft_size / self.grid

    @property
    def delays(self) -> np.ndarray:
        """Of the profiles' columns, in samples; (W,)."""
        return (self.first_tap + np.arange(self.profiles.shape[1])) * self.samples_per_tap

    def ramps(self, shifts: np.ndarray) -> np.ndarray:
        """exp(2j pi b shift / G) on the bins in use, (..., S)."""
        return self._roots_of_unity[shifts[..., None] * self.bins % self.grid]

    @cached_property
    def _roots_of_unity(self) -> np.ndarray:
        return np.exp(2j * np.pi * np.arange(self.grid) / self.grid)

    def fields(self) -> dict[str, Any]:
        """The constructor's arguments. A profile that all users share is given once."""
        fields = {name: getattr(self, name) for name in self.__dataclass_fields__}
        if (self.profiles == self.profiles[0]).all():
            fields["profiles"] = self.profiles[:1]
        return fields


def _table(name: str, values: Any, end: int) -> np.ndarray:
    array = checks.numeric_array(name, values, "iuf")
    shaped = array.ndim == 2 and 1 <= len(array) <= MAX_HOPS and 1 <= array.shape[1] <= MAX_USERS
    if not shaped or not ((array >= 0) & (array < end) & (array == np.floor(array))).all():
        raise InputError(
            f"{name} has shape {array.shape}; it must be (P, K) whole numbers from 0 to {end - 1}"
        )
    table = np.array(array, np.int64, order="C")
    table.flags.writeable = False
    return table


def _profiles(values: Any, n_users: int, grid: int) -> np.ndarray:
    array = checks.numeric_array("profiles", values, "iuf").astype(float)
    shaped = array.ndim == 2 and len(array) in (1, n_users) and 1 <= array.shape[1] <= grid
    if not (shaped and ((array >= 0) & (array <= 1)).all() and np.allclose(array.sum(axis=1), 1)):
        raise InputError(
            f"profiles has shape {array.shape}; it must be one row or {n_users}, each of at most "
            f"{grid} tap powers that sum to 1"
        )
    return np.broadcast_to(array, (n_users, array.shape[1]))

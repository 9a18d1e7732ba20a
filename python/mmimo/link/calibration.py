"""Relative reciprocity calibration, from soundings between the station's own antennas."""

import os
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_ANTENNAS, MAX_FFT_SIZE, MAX_PILOTS
from mmimo.files.calibrations import read_coefficients, write_coefficients
from mmimo.files.text import path_name
from mmimo.plan import PilotPlan

# How well both directions of an antenna's soundings must agree; 0.8 is an SNR of 6 dB.
MIN_COHERENCE = 0.8
MIN_CONNECTION = 1e-9


@dataclass(frozen=True, eq=False)
class Calibration:
    """c_m, each antenna's transmit gain over its receive gain, up to one common factor.

    ``coefficients`` is (M,), or (S, M) with one row for each subcarrier.
    """

    coefficients: np.ndarray

    def __post_init__(self) -> None:
        values = checks.numeric_array("coefficients", self.coefficients)
        limits = (MAX_FFT_SIZE, MAX_ANTENNAS)[-values.ndim :]
        if values.ndim not in (1, 2) or not values.size or np.greater(values.shape, limits).any():
            raise InputError(
                f"coefficients has shape {values.shape}; it must be (antennas,) or "
                f"(subcarriers, antennas), with at most {MAX_ANTENNAS} antennas"
            )
        if not ((abs(values) > 1e-15) & (abs(values) < 1e15)).all():
            raise InputError("coefficients holds a zero, an infinity or a NaN")
        values = np.array(values, np.complex128)
        values.flags.writeable = False
        object.__setattr__(self, "coefficients", values)

    def check_fits(self, shape: tuple[int, ...]) -> None:
        """``shape`` is (M,), or (S, M) with OFDM."""
        if self.coefficients.shape not in (shape, shape[-1:]):
            raise InputError(
                f"the calibration has shape {self.coefficients.shape}, but the channel's "
                f"{'subcarriers and ' * (len(shape) - 1)}antennas are {shape}"
            )

    def apply(self, h: np.ndarray) -> np.ndarray:
        """The downlink channel from the uplink's ``h``, (F, M, K) or (F, S, M, K)."""
        self.check_fits(h.shape[1:-1])
        return h * self.coefficients.astype(np.complex64)[..., None]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes JSON. The file is replaced whole or not at all."""
        write_coefficients(self.coefficients, path_name(path))

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Calibration":
        name = path_name(path)
        try:
            return Calibration(read_coefficients(name))
        except InputError as error:
            raise InputError(f"{name} cannot be used: {error}") from None


def sounding_plan(n_antennas: int, power: float = 1.0) -> PilotPlan:
    """A plan whose "users" are the station's antennas: antenna m sends in pilot symbol m alone.

    The Y of such a frame is the matrix of soundings. ``power`` is that of the one symbol.
    """
    n_antennas = checks.integer("n_antennas", n_antennas, 2, MAX_PILOTS)
    power = checks.level("power", power)
    pilots = np.eye(n_antennas) * power**0.5
    return PilotPlan(
        pilots, np.ones(n_antennas), np.full(n_antennas, power), 1.0, method="sounding"
    )


def calibrate(soundings: ArrayLike) -> Calibration:
    """Finds c with S_ij c_i = S_ji c_j, by least squares. Its mean |c|^2 is 1.

    ``soundings`` is S, (M, M) or (subcarriers, M, M): S_ij is what antenna i receives while
    antenna j sends. The diagonal is not used. Set a pair that was not measured to 0.
    """
    array = checks.numeric_array("soundings", soundings)
    square = array.ndim in (2, 3) and array.shape[-1] == array.shape[-2] and array.size
    if not square or not 2 <= array.shape[-1] <= MAX_ANTENNAS:
        raise InputError(
            f"soundings has shape {array.shape}; it must be (M, M) or (subcarriers, M, M), "
            f"with M from 2 to {MAX_ANTENNAS}"
        )
    rows = [_solve(matrix) for matrix in array.reshape(-1, *array.shape[-2:])]
    return Calibration(np.reshape(rows, array.shape[:-1]))


def _solve(soundings: np.ndarray) -> np.ndarray:
    s = np.array(soundings, np.complex128)
    np.fill_diagonal(s, 0)
    if not np.isfinite(s).all():
        raise InputError("soundings holds a NaN or an infinity")
    s *= s.T != 0
    heard = (abs(s) ** 2).sum(axis=1)
    _check_antennas(heard > 0)
    # The sum of |S_ij c_i - S_ji c_j|^2 is c^H (diag(heard) - cross) c. Scaling it to a unit
    # diagonal keeps antennas that hear little from taking over the solution.
    roots = np.sqrt(heard)
    cross = s.conj() * s.T
    values, vectors = np.linalg.eigh(cross / np.outer(roots, roots))
    c = vectors[:, -1] / roots
    own, other = heard * abs(c) ** 2, abs(s.T) ** 2 @ abs(c) ** 2
    _check_antennas((c.conj() * (cross @ c)).real > MIN_COHERENCE * np.sqrt(own * other))
    if values[-1] - values[-2] < MIN_CONNECTION:
        raise InputError("the antennas fall into groups that do not hear each other")
    return c * np.exp(-1j * np.angle(c[0])) / np.sqrt(np.mean(abs(c) ** 2))


def _check_antennas(good: np.ndarray) -> None:
    if not good.all():
        raise InputError(
            f"the soundings of antennas {checks.shown(np.flatnonzero(~good).tolist())} are absent "
            "or drowned in noise; check their chains, or sound with more power or more frames"
        )

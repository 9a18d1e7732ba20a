"""Channels from a file or an array."""

import functools
import os
import zipfile
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import ArrayLike

from mmimo.channels.fading import Fading
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_ANTENNAS, MAX_USERS
from mmimo.files.npy import NPY_MAGIC, explaining_damage, open_member, read_array
from mmimo.files.text import path_name

MAX_CHANNEL_BYTES = 4 << 30


class ReplayedChannel(Fading):
    """Plays ``h``, (frames, M, K), once. With ``gains``, each user is scaled to that mean |h|^2."""

    def __init__(self, h: ArrayLike, gains: ArrayLike | None = None) -> None:
        array = checks.numeric_array("h", h)
        _check_shape(array.shape, "h")
        own = _mean_powers(array)
        own = checks.levels("the mean power of h's users", own, MAX_USERS)
        wanted = own if gains is None else checks.levels("gains", gains, own.size, broadcast=True)
        super().__init__(wanted, array.shape[1])
        self.h = np.ascontiguousarray(array, dtype=np.complex64)
        self.n_frames = len(array)
        self._scale = np.sqrt(wanted / own).astype(np.float32)
        self._next = 0

    def rewind(self) -> None:
        self._next = 0

    def draw(self, count: int) -> np.ndarray:
        if self._next + count > len(self.h):
            raise InputError(f"the channel has only {len(self.h)} frames")
        self._next += count
        return self.h[self._next - count : self._next] * self._scale


def _mean_powers(h: np.ndarray) -> np.ndarray:
    """Each user's mean |h|^2. It works in pieces, since ``h`` may fill most of the memory."""
    total = np.zeros(h.shape[2])
    step = max(1, (1 << 18) // h[0].size)
    for first in range(0, len(h), step):
        piece = h[first : first + step]
        if not np.isfinite(piece).all():
            frame, antenna, user = np.argwhere(~np.isfinite(piece))[0]
            raise InputError(
                f"h[{first + frame}, {antenna}, {user}] is {piece[frame, antenna, user]}; "
                "a channel must be finite"
            )
        with np.errstate(over="ignore"):
            total += (abs(piece.astype(complex)) ** 2).sum(axis=(0, 1))
    return total / (h.shape[0] * h.shape[1])


def load_channel(path: str | os.PathLike[str], gains: ArrayLike | None = None) -> ReplayedChannel:
    """Reads the array ``h``, (frames, M, K), from an ``.npz`` file, or an ``.npy`` file's array."""
    name = path_name(path)
    try:
        with Path(name).open("rb") as file, explaining_damage():
            h = _read_channel(file)
        return ReplayedChannel(h, gains)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except MemoryError:
        raise InputError(f"{name}: its array does not fit in memory") from None


def _read_channel(file: IO[bytes]) -> np.ndarray:
    bare = file.read(len(NPY_MAGIC)) == NPY_MAGIC
    file.seek(0)
    check = functools.partial(_check_shape, name="its array")
    if bare:
        return read_array(file, MAX_CHANNEL_BYTES, check)
    with zipfile.ZipFile(file) as archive, open_member(archive, _member(archive)) as member:
        return read_array(member, MAX_CHANNEL_BYTES, check)


def _member(archive: zipfile.ZipFile) -> str:
    names = archive.namelist()
    for name in ("h.npy", "H.npy", *(names if len(names) == 1 else ())):
        if name in names:
            return name
    found = checks.shown([name.removesuffix(".npy") for name in names])
    raise InputError(f"it has no array called h, only {found}")


def _check_shape(shape: tuple[int, ...], name: str) -> None:
    if len(shape) != 3 or min(shape) < 1 or shape[1] > MAX_ANTENNAS or shape[2] > MAX_USERS:
        raise InputError(
            f"{name} has shape {shape}; it must be (frames, antennas, users), with at most "
            f"{MAX_ANTENNAS} antennas and {MAX_USERS} users"
        )

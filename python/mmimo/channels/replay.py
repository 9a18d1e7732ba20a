"""Channels from a file or an array."""

import math
import os
import zipfile
import zlib
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import ArrayLike

from mmimo import checks
from mmimo.channels.fading import Fading
from mmimo.checks import InputError
from mmimo.limits import MAX_ANTENNAS, MAX_USERS

MAX_CHANNEL_BYTES = 4 << 30


class ReplayedChannel(Fading):
    """Plays ``h``, (frames, M, K), once. With ``gains``, each user is scaled to that mean |h|^2."""

    def __init__(self, h: ArrayLike, gains: ArrayLike | None = None) -> None:
        array = checks.numeric_array("h", h)
        _check_shape(array.shape, "h")
        if not np.isfinite(array).all():
            where = tuple(int(i) for i in np.argwhere(~np.isfinite(array))[0])
            raise InputError(f"h{list(where)} is {array[where]}; a channel must be finite")
        own = sum((abs(frame.astype(complex)) ** 2).mean(axis=0) for frame in array) / len(array)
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


def load_channel(path: str | os.PathLike[str], gains: ArrayLike | None = None) -> ReplayedChannel:
    """Reads the array ``h``, (frames, M, K), from an ``.npz`` file, or an ``.npy`` file's array."""
    try:
        with Path(path).open("rb") as file:
            if not zipfile.is_zipfile(file):
                return ReplayedChannel(_read_array(file), gains)
            with zipfile.ZipFile(file) as archive, archive.open(_member(archive)) as member:
                return ReplayedChannel(_read_array(member), gains)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is not a whole .npz or .npy file: {error}") from error


def _member(archive: zipfile.ZipFile) -> str:
    names = archive.namelist()
    for name in ("h.npy", "H.npy", *(names if len(names) == 1 else ())):
        if name in names:
            return name
    found = ", ".join(name.removesuffix(".npy") for name in names[:10])
    raise InputError(f"it has no array called h, only: {found}")


def _read_array(file: IO[bytes]) -> np.ndarray:
    """Checks the header first: NumPy would allocate whatever size it claims."""
    npy = np.lib.format
    file.seek(0)
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    _check_shape(shape, "its array")
    if math.prod(shape) * max(dtype.itemsize, 8) > MAX_CHANNEL_BYTES:
        raise InputError(f"its array of shape {shape} is over {MAX_CHANNEL_BYTES >> 30} GiB")
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def _check_shape(shape: tuple[int, ...], name: str) -> None:
    if len(shape) != 3 or min(shape) < 1 or shape[1] > MAX_ANTENNAS or shape[2] > MAX_USERS:
        raise InputError(
            f"{name} has shape {shape}; it must be (frames, antennas, users), with at most "
            f"{MAX_ANTENNAS} antennas and {MAX_USERS} users"
        )

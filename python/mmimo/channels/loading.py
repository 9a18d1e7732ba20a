"""Channel files, as researchers save them."""

import os
import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from mmimo.channels import axes as layout
from mmimo.channels.replay import Replayed, ReplayedChannel, ReplayedPaths
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.files.arrays.containers import read_container
from mmimo.files.arrays.parts import with_parts_joined
from mmimo.files.text import path_name

MAX_CHANNEL_BYTES = 4 << 30
DELAY_NAMES = ("tau", "taus", "delay", "delays")
Arrays = dict[str, np.ndarray]


class DoubtfulAxesWarning(UserWarning):
    """A channel file's shape suggests that its axes are in another order."""


def load_channel(
    path: str | os.PathLike[str],
    gains: ArrayLike | None = None,
    *,
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
) -> Replayed:
    """Reads a channel from an ``.npz``, ``.npy``, ``.mat`` or HDF5 file.

    It is an array of (frames, [subcarriers,] antennas, users), or amplitudes of (frames, antennas,
    users, paths) beside their delays ``tau``, (users, paths), in seconds. ``array_shape`` and
    ``frame_rate`` are read if they are there. The result's ``description`` says what was taken.

    Args:
        gains: each user is scaled to this mean power.
        variable: the array's name. By default it is h or H, or the only one that can be a channel.
        axes: the array's axes if they are in another order, such as "antennas,users,frames".
            "parts" is an axis with the real and the imaginary part.
    """
    name, given = path_name(path), None if axes is None else layout.parse_axes(axes)
    if variable is not None:
        checks.instance("variable", variable, str)
    try:
        return _load(name, gains, variable and variable.strip("/"), given)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except MemoryError:
        raise InputError(f"{name}: its array does not fit in memory") from None


def _load(
    path: str, gains: ArrayLike | None, variable: str | None, given: tuple[str, ...] | None
) -> Replayed:
    container = read_container(path, MAX_CHANNEL_BYTES, variable or "")
    arrays = with_parts_joined(container.arrays)
    delays = _beside(arrays, variable or "", DELAY_NAMES)
    name = _choose(arrays, variable, delays)
    array = arrays[name]
    if given is None:
        has_paths = delays is not None and _last_word(name) != "h"
        axes = layout.usual_axes(array, has_paths)
    else:
        axes = layout.fitted_axes(given, array.shape)
    sizes = {axis: length for axis, length in zip(axes, array.shape, strict=True) if axis}
    description = f"{name} was read as {' x '.join(f'{n} {axis}' for axis, n in sizes.items())}"
    if given is None and (doubt := layout.doubt(sizes)):
        text = f"{description}, but {doubt}. To correct or confirm its axes, {layout.CURE}"
        # Programs rely on NumPy's files of three axes being read in the documented order.
        if not (container.from_numpy and array.ndim == 3):
            raise InputError(text)
        warnings.warn(f"{path}: {text}", DoubtfulAxesWarning, stacklevel=3)

    array, shape = layout.arranged(array, axes), _beside(arrays, name, ("array_shape",))
    channel: Replayed
    if "paths" in axes:
        if (delays := _beside(arrays, name, DELAY_NAMES)) is None:
            raise InputError(f"{name} has paths, but there is no variable tau with their delays")
        rate = _beside(arrays, name, ("frame_rate",))
        frame_rate = None if rate is None else checks.level("frame_rate", rate.squeeze())
        tau = _by_user_and_path(delays, array.shape[2:], axes)
        channel = ReplayedPaths(array, tau, gains, frame_rate=frame_rate, array_shape=shape)
    else:
        fits = shape is not None and shape.size == 2 and shape.prod() == array.shape[-2]
        channel = ReplayedChannel(array, gains, array_shape=shape if fits else None)
    channel.description = description + ", all real" * (array.dtype.kind != "c")
    return channel


def _last_word(name: str) -> str:
    return name.rpartition("/")[2].lower()


def _beside(arrays: Arrays, name: str, wanted: tuple[str, ...]) -> np.ndarray | None:
    """A variable with one of the ``wanted`` names; the one in ``name``'s group, if it has one."""
    found = [other for other in arrays if _last_word(other) in wanted]
    found.sort(key=lambda other: other.rpartition("/")[0] != name.rpartition("/")[0])
    return arrays[found[0]] if found else None


def _choose(arrays: Arrays, variable: str | None, delays: np.ndarray | None) -> str:
    def listed(names: list[str]) -> str:
        shown = ", ".join(f"{checks.shown(name)} {arrays[name].shape}" for name in names[:8])
        return shown + ", ..." * (len(names) > 8) or "no arrays of numbers"

    for name in [variable] if variable else ["h", "H"]:
        if name in arrays:
            return name
    if variable:
        raise InputError(f"it has no variable {checks.shown(variable)}, but {listed([*arrays])}")
    names = [name for name, array in arrays.items() if array.ndim > 1 and array is not delays]
    likelier = (
        lambda name: _last_word(name) == "h",
        lambda name: arrays[name].dtype.kind == "c",
        lambda name: arrays[name].ndim > 2,
    )
    for is_likelier in likelier:
        names = [name for name in names if is_likelier(name)] or names
    if len(names) > 1:
        raise InputError(f"it has {listed(names)}; choose one with --variable or variable=")
    if not names:
        raise InputError(f"it has no array with a channel's axes, but {listed([*arrays])}")
    return names[0]


def _by_user_and_path(tau: np.ndarray, shape: tuple[int, ...], axes: tuple[str, ...]) -> np.ndarray:
    """Where both orders would fit, ``tau`` has that of the amplitudes."""
    tau = tau.squeeze()
    if tau.ndim < 2:
        return tau.reshape(shape) if tau.size == np.prod(shape) else tau
    paths_first = "users" in axes and axes.index("paths") < axes.index("users")
    return tau.T if tau.shape == shape[::-1] and (paths_first or tau.shape != shape) else tau

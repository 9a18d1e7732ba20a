"""Which axis of a saved channel is which."""

from collections.abc import Sequence

import numpy as np

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_ANTENNAS, MAX_FFT_SIZE, MAX_USERS
from mmimo.files.arrays.parts import join_parts

AXES = ("frames", "subcarriers", "antennas", "users", "paths", "parts")
LONGEST = {"subcarriers": MAX_FFT_SIZE, "antennas": MAX_ANTENNAS, "users": MAX_USERS, "parts": 2}
USUAL = {
    2: ("antennas", "users"),
    3: ("frames", "antennas", "users"),
    4: ("frames", "subcarriers", "antennas", "users"),
}
USUAL_FOR_PATHS = {3: ("antennas", "users", "paths"), 4: ("frames", "antennas", "users", "paths")}
# As Sionna gives them for one station and users with one antenna. "" is an axis of length 1.
SIONNA_PATHS = ("", "", "antennas", "users", "", "paths", "frames")
SIONNA_SUBCARRIERS = ("", "", "antennas", "users", "", "frames", "subcarriers")
# Up to these, an axis is never doubted: the paper's users, and eight times its antennas.
PLAUSIBLE_USERS, PLAUSIBLE_ANTENNAS = 32, 1024
CURE = "name them in the file's order with --axes or axes=, such as antennas,users,frames"


def parse_axes(axes: str | Sequence[str]) -> tuple[str, ...]:
    """Names in a list, or apart by commas or spaces. The singular serves too."""
    if not isinstance(axes, (str, Sequence)) or not all(isinstance(word, str) for word in axes):
        raise InputError(f"axes is {checks.shown(axes)}; it must be names of axes")
    words = (axes if isinstance(axes, str) else " ".join(axes)).lower().replace(",", " ").split()
    names = tuple(word.removesuffix("s") + "s" for word in words)
    if (
        not {*names} <= {*AXES}
        or len({*names}) < len(names)
        or {"subcarriers", "paths"} <= {*names}
    ):
        raise InputError(
            f"axes is {checks.shown(axes)}; it must name each axis once, from {', '.join(AXES)}, "
            "and not both subcarriers and paths"
        )
    return names


def fitted_axes(given: tuple[str, ...], shape: tuple[int, ...]) -> tuple[str, ...]:
    """A name for each axis. Those of length 1 need none, and get ""."""
    if len(given) == len(shape):
        return given
    if len(given) != sum(length != 1 for length in shape):
        raise InputError(f"axes names {len(given)} axes, but the array has shape {shape}")
    names = iter(given)
    return tuple("" if length == 1 else next(names) for length in shape)


def usual_axes(array: np.ndarray, has_paths: bool) -> tuple[str, ...]:
    """The documented order. A real array may have its two parts along its last or first axis."""
    shape, usual = array.shape, USUAL_FOR_PATHS if has_paths else USUAL
    if array.dtype.kind != "c" and array.ndim > 3 + has_paths:
        if shape[-1] == 2:
            return (*usual_axes(np.broadcast_to(0j, shape[:-1]), has_paths), "parts")
        if shape[0] == 2:
            return ("parts", *usual_axes(np.broadcast_to(0j, shape[1:]), has_paths))
    if len(shape) == 7 and shape[0] == shape[1] == shape[4] == 1:
        return SIONNA_PATHS if has_paths else SIONNA_SUBCARRIERS
    count = len(shape) if len(shape) in usual else sum(length != 1 for length in shape)
    if count not in usual:
        raise InputError(f"its array has shape {shape}, whose axes cannot be told; {CURE}")
    return fitted_axes(usual[count], shape)


def doubt(sizes: dict[str, int]) -> str | None:
    """Why these lengths suggest axes in another order, such as MATLAB's habit of frames last."""
    frames, antennas, users = (sizes.get(name, 1) for name in ("frames", "antennas", "users"))
    if users > max(antennas, PLAUSIBLE_USERS) and users > min(frames, 4 * antennas):
        return f"{users} users on {antennas} antennas are implausible"
    if antennas > max(frames, PLAUSIBLE_ANTENNAS):
        return f"{antennas} antennas in {frames} frames are implausible"
    return None


def arranged(array: np.ndarray, axes: tuple[str, ...]) -> np.ndarray:
    """As (frames, [subcarriers,] antennas, users, [paths]), with the parts joined."""
    sizes = dict(zip(axes, array.shape, strict=True))
    for name, length in sizes.items():
        if not 1 + (name == "parts") <= length <= LONGEST.get(name, length):
            most = f", and the limit is {LONGEST[name]}" if name in LONGEST else ""
            raise InputError(f"its axes give {length} {name}{most}; {CURE}")
    order = np.argsort([AXES.index(name) if name else -1 for name in axes], kind="stable")
    kept = [name for name in AXES if name in USUAL[3] or name in sizes]
    if sizes.get("subcarriers") == 1:
        kept.remove("subcarriers")
    result = array.transpose(order).reshape([sizes.get(name, 1) for name in kept])
    if "parts" not in sizes:
        return result
    if array.dtype.kind == "c":
        raise InputError("axes names parts, but the array is complex already")
    return join_parts(result[..., 0], result[..., 1])

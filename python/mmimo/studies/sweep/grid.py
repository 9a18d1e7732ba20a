"""From lists of values to the points of a study."""

import hashlib
import itertools
import math
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from mmimo.channels import ReplayedChannel
from mmimo.core.checks import InputError
from mmimo.core.paper import PAPER_ANTENNAS, PAPER_GAINS
from mmimo.files import GainTable
from mmimo.frame import FrameFormat
from mmimo.setting import check_antennas
from mmimo.studies.sweep.point import Point

MAX_POINTS = 20_000
DEFAULT_FRAMES = 200


def grid_points(
    axes: dict[str, Sequence[Any]],
    recorded: dict[str, ReplayedChannel],
    table: GainTable | None,
    frames: int | None,
    hopping: Collection[str],
    **shared: Any,
) -> list[Point]:
    """Every combination of ``axes``, each once.

    None among the antennas or users stands for the file's or the paper's number. ``recorded`` has
    the channels that are files, ``hopping`` the estimators whose pilots hop, and ``shared`` the
    remaining fields of ``Point``.
    """
    axes = {name: list(dict.fromkeys(values)) for name, values in axes.items()}
    if (count := math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise InputError(f"the grid has {count} points; the limit is {MAX_POINTS}")
    points = []
    for name in axes["channel"]:
        channel = recorded.get(name)
        fingerprint = None if channel is None else _fingerprint(channel.h)
        users = {count: _users(name, channel, table, count) for count in axes["users"]}
        for values in _combinations(axes | {"channel": [name]}):
            values |= users[values["users"]]
            values |= _sizes(name, channel, values["antennas"], frames)
            hops = values["estimator"] in hopping
            points.append(_checked(Point(**values, hopping=hops, recording=fingerprint, **shared)))
    return points


def _combinations(axes: dict[str, Sequence[Any]]) -> Iterator[dict[str, Any]]:
    return (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))


def _fingerprint(h: np.ndarray) -> str:
    digest = hashlib.sha256(str(h.shape).encode())
    digest.update(h.data)
    return digest.hexdigest()[:24]


def _users(
    name: str, channel: ReplayedChannel | None, table: GainTable | None, count: int | None
) -> dict[str, Any]:
    """The first ``count`` users of the files. The paper's gains repeat after 32."""
    if channel is not None:
        count = _within("--users", count, channel.gains.size, name)
    if table is not None:
        count = _within("the number of users", count, table.gains.size, "the gain file")
        gains = table.gains[:count]
    elif channel is not None:
        gains = channel.gains[:count] / channel.gains[:count].max()
    else:
        gains = np.resize(PAPER_GAINS, count or PAPER_GAINS.size)
    powers = np.ones(gains.size) if table is None or table.powers is None else table.powers[:count]
    return {"users": gains.size, "gains": tuple(gains.tolist()), "powers": tuple(powers.tolist())}


def _sizes(
    name: str, channel: ReplayedChannel | None, antennas: int | None, frames: int | None
) -> dict[str, int]:
    if channel is None:
        return {"antennas": antennas or PAPER_ANTENNAS, "frames": frames or DEFAULT_FRAMES}
    return {
        "antennas": _within("--antennas", antennas, channel.n_antennas, name),
        "frames": min(frames or len(channel.h), len(channel.h)),
    }


def _within(what: str, wanted: int | None, available: int, source: str) -> int:
    if wanted is not None and wanted > available:
        raise InputError(f"{what} is {wanted}, but {source} has only {available}")
    return wanted or available


def _checked(point: Point) -> Point:
    check_antennas(point.antennas, FrameFormat(point.pilots, point.uplink))
    if point.skip >= point.frames:
        raise InputError(f"--skip is {point.skip}; it must be under the {point.frames} frames")
    if point.array_shape and math.prod(point.array_shape) != point.antennas:
        raise InputError(f"--array-shape is {point.array_shape}; it must fit M = {point.antennas}")
    return point

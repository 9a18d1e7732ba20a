"""From lists of values to the points of a study."""

import hashlib
import itertools
import math
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from mmimo.channels.replay import Replayed, ReplayedPaths
from mmimo.core.checks import InputError
from mmimo.core.paper import PAPER_ANTENNAS, PAPER_GAINS
from mmimo.files import GainTable
from mmimo.setting import check_antennas
from mmimo.studies.link import OFDM_ANTENNAS, OFDM_FRAMES, Ofdm, frame_with, usual_pilots, within
from mmimo.studies.sweep.point import Point

MAX_POINTS = 20_000
DEFAULT_FRAMES = 200


def grid_points(
    axes: dict[str, Sequence[Any]],
    recorded: dict[str, Replayed],
    by_channel: dict[str, dict[str, Any]],
    table: GainTable | None,
    frames: int | None,
    hopping: Collection[str],
    **shared: Any,
) -> list[Point]:
    """Every combination of ``axes``, each once.

    None among the antennas, users or pilots stands for the file's or the usual number.
    ``recorded`` has the channels that are files, and ``hopping`` the estimators whose pilots hop.
    ``by_channel`` and ``shared`` have the remaining fields of ``Point``.
    """
    axes = {name: list(dict.fromkeys(values)) for name, values in axes.items()}
    if (count := math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise InputError(f"the grid has {count} points; the limit is {MAX_POINTS}")
    points = []
    for name in axes["channel"]:
        channel = recorded.get(name)
        fingerprint = None if channel is None else _fingerprint(channel)
        own, ofdm = by_channel[name], by_channel[name]["ofdm"]
        users = {count: _users(name, channel, table, count) for count in axes["users"]}
        for values in _combinations(axes | {"channel": [name]}):
            values |= users[values["users"]]
            values |= _sizes(name, channel, ofdm, values["antennas"], frames)
            values["pilots"] = values["pilots"] or usual_pilots(ofdm, values["users"])
            values |= own
            if ofdm and channel and values["antennas"] == channel.n_antennas:
                values["array_shape"] = values["array_shape"] or channel.array_shape
            hops = values["estimator"] in hopping
            points.append(_checked(Point(**values, hopping=hops, recording=fingerprint, **shared)))
    return points


def _combinations(axes: dict[str, Sequence[Any]]) -> Iterator[dict[str, Any]]:
    return (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))


def _fingerprint(channel: Replayed) -> str:
    array = channel.a if isinstance(channel, ReplayedPaths) else channel.h
    digest = hashlib.sha256(str(array.shape).encode())
    digest.update(array.data)
    if isinstance(channel, ReplayedPaths):
        digest.update(channel.delays.tobytes() + str(channel.frame_rate).encode())
    return digest.hexdigest()[:24]


def _users(
    name: str, channel: Replayed | None, table: GainTable | None, count: int | None
) -> dict[str, Any]:
    """The first ``count`` users of the files. The paper's gains repeat after 32."""
    if channel is not None:
        count = within("--users", count, channel.gains.size, name)
    if table is not None:
        count = within("the number of users", count, table.gains.size, "the gain file")
        gains = table.gains[:count]
    elif channel is not None:
        gains = channel.gains[:count] / channel.gains[:count].max()
    else:
        gains = np.resize(PAPER_GAINS, count or PAPER_GAINS.size)
    powers = np.ones(gains.size) if table is None or table.powers is None else table.powers[:count]
    return {"users": gains.size, "gains": tuple(gains.tolist()), "powers": tuple(powers.tolist())}


def _sizes(
    name: str, channel: Replayed | None, ofdm: Ofdm | None, antennas: int | None, frames: int | None
) -> dict[str, int]:
    if channel is None:
        usual = (OFDM_ANTENNAS, OFDM_FRAMES) if ofdm else (PAPER_ANTENNAS, DEFAULT_FRAMES)
        return {"antennas": antennas or usual[0], "frames": frames or usual[1]}
    available = channel.n_frames or 0
    return {
        "antennas": within("--antennas", antennas, channel.n_antennas, name),
        "frames": min(frames or available, available),
    }


def _checked(point: Point) -> Point:
    check_antennas(point.antennas, frame_with(point.ofdm, point.pilots, point.uplink))
    if point.skip >= point.frames:
        raise InputError(f"--skip is {point.skip}; it must be under the {point.frames} frames")
    if point.array_shape and math.prod(point.array_shape) != point.antennas:
        raise InputError(f"--array-shape is {point.array_shape}; it must fit M = {point.antennas}")
    return point

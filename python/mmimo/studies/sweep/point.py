"""One setting of a study, and one run of it."""

import hashlib
import json
from dataclasses import KW_ONLY, dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

from mmimo import __version__
from mmimo.channels.clustered import DELAY_SPREAD
from mmimo.studies.link import Ofdm
from mmimo.studies.traffic import PACKET_BYTES

AXES = ("channel", "estimator", "method", "antennas", "users", "pilots", "snr_db", "mcs")


@dataclass(frozen=True)
class Point:
    """All that a run's result depends on. Its ``AXES`` are those of the grid.

    ``channel`` is a model or a file's name. ``recording`` is a fingerprint of that file's array.
    """

    channel: str
    estimator: str
    method: str
    antennas: int
    users: int
    pilots: int
    snr_db: float
    gains: tuple[float, ...]
    powers: tuple[float, ...]
    hopping: bool
    frames: int
    skip: int
    uplink: int
    constellation: str
    detector: str | None
    array_shape: tuple[int, int] | None
    doppler: float
    spread_deg: float
    recording: str | None
    seed: int
    version: str = __version__
    _: KW_ONLY
    # These enter the key only where they are not at their default, so older journals still resume.
    ofdm: Ofdm | None = None
    multipath: tuple[float, ...] | None = None
    delay_spread: float = DELAY_SPREAD
    ageing: bool = True
    mcs: str | None = None
    packet_bytes: int = PACKET_BYTES

    @property
    def axes(self) -> dict[str, Any]:
        return {name: value for name in AXES if (value := getattr(self, name)) is not None}

    @cached_property
    def key(self) -> str:
        """The name of its runs in the journal. Moving a channel file does not change it."""
        unused = {f.name for f in fields(self) if f.kw_only and getattr(self, f.name) == f.default}
        named = {name: value for name, value in vars(self).items() if name not in unused}
        named["channel"] = self.recording or self.channel
        return hashlib.sha256(json.dumps(named, sort_keys=True).encode()).hexdigest()[:24]

    def __str__(self) -> str:
        return ", ".join(f"{name} {value}" for name, value in self.axes.items())


class Task(NamedTuple):
    point: Point
    run: int


class Outcome(NamedTuple):
    """Means over one run. What was not measured is None. ``goodput`` is in bit/s/Hz."""

    wsmse: float
    wsmse_theory: float
    bound: float
    worst_nmse: float
    bit_error_rate: float | None
    packet_error_rate: float | None = None
    goodput: float | None = None

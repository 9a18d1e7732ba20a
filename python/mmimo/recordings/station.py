"""What a recording says of the station that made it: the ``mmimo`` extension of SigMF."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

from mmimo.core import checks
from mmimo.core.checks import InputError, shown
from mmimo.core.limits import MAX_ANTENNAS, MAX_FRAME_INDEX
from mmimo.core.schedule import checked_plan_id
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan, plan_from_json, plan_to_json
from mmimo.recordings.metadata import plain, section
from mmimo.setting import check_plan_fits

# Version 2 has a wideband plan. Any other recording is still written as version 1.
VERSION = 2
TIMINGS = ("start", "clock", "preamble")
POSITIONS = ("pilot_start", "uplink_start", "uplink_end", "n_samples")


class PlanChange(NamedTuple):
    """A plan message, which came before sample ``heard_at`` of the recording. ``text`` is JSON."""

    heard_at: int
    start_frame: int
    plan_id: int | str
    text: str


def plan_change(heard_at: int, fields: dict[str, Any]) -> PlanChange:
    """From the fields of a plan message. The plan itself is not looked at."""
    start = checks.integer("start_frame", plain(fields, "start_frame"), 0, MAX_FRAME_INDEX)
    plan_id = checked_plan_id(plain(fields, "plan_id"))
    if isinstance(plan_id, str):  # JSON can hold half a character
        plan_id = plan_id.encode(errors="replace").decode()
    return PlanChange(heard_at, start, plan_id, section("plan", fields.get("plan"), str))


@dataclass(frozen=True)
class Station:
    """The live receiver's settings. None is what the recording does not say."""

    plan: PilotPlan | None = None
    frame: FrameFormat | None = None
    timing: str | None = None
    estimator: str | None = None
    array_shape: tuple[int, ...] | None = None
    constellation: str | None = None

    def __post_init__(self) -> None:
        kinds = {"plan": PilotPlan, "frame": FrameFormat, "estimator": str, "constellation": str}
        for name, kind in kinds.items():
            if getattr(self, name) is not None:
                checks.instance(name, getattr(self, name), kind)
        if self.plan is not None and self.frame is not None:
            check_plan_fits(self.plan, self.frame)
        if self.timing is not None:
            checks.choice("timing", self.timing, TIMINGS)
        if self.timing == "preamble" and self.frame is not None and not self.frame.preamble:
            raise InputError("timing is 'preamble', but the frame has none")
        if (shape := self.array_shape) is not None:
            usable = isinstance(shape, (tuple, list)) and 1 <= len(shape) <= 3
            if not usable or any(isinstance(n, (list, dict)) for n in shape):
                raise InputError("array_shape must be (columns, rows)")
            sizes = tuple(checks.integer("array_shape", n, 1, MAX_ANTENNAS) for n in shape)
            object.__setattr__(self, "array_shape", sizes)

    def to_fields(self) -> dict[str, Any]:
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        fields["plan"] = None if self.plan is None else plan_to_json(self.plan)
        fields["frame"] = None if self.frame is None else frame_to_fields(self.frame)
        version = VERSION if self.plan is not None and self.plan.wideband else 1
        extension = {"name": "mmimo", "version": f"{version}.0.0", "optional": True}
        present = {f"mmimo:{name}": value for name, value in fields.items() if value is not None}
        return {"core:extensions": [extension], "mmimo:version": version, **present}

    @staticmethod
    def from_fields(fields: dict[str, Any], warnings: list[str]) -> "Station":
        plan, frame = fields.get("mmimo:plan"), fields.get("mmimo:frame")
        if plan is not None:
            plan = plan_from_json(section("mmimo:plan", plan, str), "mmimo:plan")
        if frame is not None:
            frame = frame_from_fields(section("mmimo:frame", frame, dict), warnings)
        texts = {n: plain(fields, f"mmimo:{n}") for n in ("timing", "estimator", "constellation")}
        return Station(plan, frame, array_shape=fields.get("mmimo:array_shape"), **texts)


def check_version(fields: dict[str, Any]) -> None:
    version = plain(fields, "mmimo:version", VERSION)
    if type(version) is not int or not 1 <= version <= VERSION:
        raise InputError(
            f"mmimo:version is {shown(version)}, and this gr-mmimo reads up to version {VERSION}"
        )


def frame_to_fields(frame: FrameFormat) -> dict[str, Any]:
    """Defaults are left out, so that a field added later matters only where it is used."""
    fields = {
        field.name: getattr(frame, field.name)
        for field in dataclasses.fields(frame)
        if getattr(frame, field.name) != field.default
    }
    return {**fields, "positions": {name: getattr(frame, name) for name in POSITIONS}}


def frame_from_fields(fields: dict[str, Any], warnings: list[str]) -> FrameFormat:
    """A field that this version lacks is passed over, unless it moves the uplink."""
    known = {field.name for field in dataclasses.fields(FrameFormat)}
    frame = FrameFormat(**{name: plain(fields, name) for name in known & {*fields, "n_pilots"}})
    positions = section("the frame's positions", fields.get("positions", {}), dict)
    unknown = shown(sorted(fields.keys() - known - {"positions"})[:4])
    for name in POSITIONS:
        if plain(positions, name, getattr(frame, name)) != getattr(frame, name):
            raise InputError(
                f"mmimo:frame has {name} = {shown(positions[name])}, but its fields give "
                f"{getattr(frame, name)}; it was edited, or needs a newer gr-mmimo"
            )
    if unknown != "[]":
        warnings.append(f"the frame's fields {unknown} are from a newer gr-mmimo, and are ignored")
    return frame

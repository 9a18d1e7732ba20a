"""A track from a SigMF metadata file."""

from fractions import Fraction
from pathlib import PurePosixPath
from typing import Any

from mmimo.core import checks
from mmimo.core.checks import InputError, shown
from mmimo.core.limits import MAX_ANTENNAS
from mmimo.core.timeline import exact_tick, nearest, off_grid
from mmimo.recordings.datatypes import parse_datatype
from mmimo.recordings.datetimes import parse_datetime
from mmimo.recordings.limits import MAX_FREQUENCY, MAX_RATE, MAX_TICK, MIN_RATE, Budget
from mmimo.recordings.metadata import load_json, naming, plain, section
from mmimo.recordings.station import PlanChange, Station, check_version, plan_change
from mmimo.recordings.storage import DATA, Region, Storage
from mmimo.recordings.track import Capture, Time, Track

Fields = dict[str, Any]


def sigmf_track(meta: Region, storage: Storage, budget: Budget, warnings: list[str]) -> Track:
    document = load_json(meta, budget)
    top = section("global", document.get("global"), dict)
    check_version(top)
    entries = section("captures", document.get("captures") or [{}], list)
    budget.spend(n_captures=len(entries))
    datatype = parse_datatype("core:datatype", plain(top, "core:datatype"))
    n_channels = _count(top, "core:num_channels", 1, low=1, high=MAX_ANTENNAS)
    ours = "mmimo:version" in top
    track = Track(_dataset(top, meta, storage), datatype, n_channels, [])
    _read_captures(track, top, entries)
    track.timed = any(entry.get("core:global_index") is not None for entry in entries)
    if not track.timed and not ours and _follow_dates(track, entries):
        warnings.append(
            f"{shown(meta.name)} has gaps that only core:datetime shows; their length is as exact "
            "as those times"
        )
    if (first := track.captures[0]).start and first.tick >= first.start:
        lead = Capture(0, first.tick - first.start, 0, None, first.sample_rate, first.frequencies)
        track.captures.insert(0, lead)
    track.station = Station.from_fields(top, warnings)
    whole = track.lay_out(_count(top, "core:trailing_bytes", 0))
    stated = _count(top, "mmimo:n_samples", track.n_samples)
    if "mmimo:n_samples" in top and top["mmimo:n_samples"] is None:
        warnings.append(f"{shown(meta.name)} was never closed; reading what had been written")
    elif not whole or track.n_samples < stated:
        warnings.append(cut_short(track))
    elif track.n_samples > stated:
        warnings.append(f"{shown(track.data.name)} has more samples than its metadata says")
    else:
        track.complete = ours
    for extension in section("core:extensions", top.get("core:extensions") or [], list)[:64]:
        if isinstance(extension, dict) and extension.get("optional") is False:
            warnings.append(f"the extension {shown(plain(extension, 'name'))} is ignored")
    return track


def cut_short(track: Track) -> str:
    return f"{shown(track.data.name)} is cut short; reading its {track.n_samples} whole samples"


def _count(fields: Fields, name: str, default: int, low: int = 0, high: int = MAX_TICK) -> int:
    value = plain(fields, name)
    return default if value is None else checks.integer(name, value, low, high)


def _rate(fields: Fields, name: str, default: float | None) -> float | None:
    value = plain(fields, name)
    return default if value is None else checks.number(name, value, MIN_RATE, MAX_RATE)


def _dataset(top: Fields, meta: Region, storage: Storage) -> Region:
    name = plain(top, "core:dataset")
    if name is None and plain(top, "core:metadata_only") is True:
        raise InputError("it has core:metadata_only, and so no samples")
    if name is None:
        name = PurePosixPath(meta.name).stem + DATA
    return storage.find(section("core:dataset", name, str), meta.name)


def _read_captures(track: Track, top: Fields, entries: list[Any]) -> None:
    rate, offset = _rate(top, "core:sample_rate", None), _count(top, "core:offset", 0)
    # Indices should count from core:offset, but some tools count from the file's start.
    first = _count(section("a capture", entries[0], dict), "core:sample_start", 0)
    base = offset if first >= offset else 0
    shift, previous = offset, 0
    for number, entry in enumerate(entries):
        with naming(f"capture {number}"):
            start = _count(section("it", entry, dict), "core:sample_start", 0) - base
            if start < previous:
                raise InputError("captures must be sorted by core:sample_start")
            tick = _count(entry, "core:global_index", start + shift)
            shift, previous = tick - start, start
            capture = Capture(start, tick, _count(entry, "core:header_bytes", 0))
            capture.sample_rate = _rate(entry, "mmimo:sample_rate", rate)
            capture.frequencies = _frequencies(entry, track.n_channels)
            capture.retuned = checks.flag("mmimo:retune", plain(entry, "mmimo:retune", False))
            capture.time = _time(entry.get("mmimo:time"), capture)
            capture.fractions = _fractions(entry, capture, track.n_channels)
            track.captures.append(capture)
            for fields in section("mmimo:plans", entry.get("mmimo:plans", []), list):
                _add_plan(track.plan_changes, start, section("a plan change", fields, dict))


def _add_plan(changes: list[PlanChange], start: int, fields: Fields) -> None:
    """Without ``plan`` it announces the one before again."""
    before = changes[-1].text if changes else None
    changes.append(plan_change(start, {"plan": before, **fields}))


def _frequencies(entry: Fields, n_channels: int) -> tuple[float | None, ...]:
    name = "mmimo:frequencies" if "mmimo:frequencies" in entry else "core:frequency"
    values = entry[name] if name == "mmimo:frequencies" else [entry.get(name)]
    if len(section(name, values, list)) not in (1, n_channels):
        raise InputError(f"{name} has {len(values)} entries for {n_channels} channels")
    numbers = [plain({name: value}, name) for value in values]
    limits = -MAX_FREQUENCY, MAX_FREQUENCY
    return tuple(None if n is None else checks.number(name, n, *limits) for n in numbers)


def _fractions(entry: Fields, capture: Capture, n_channels: int) -> tuple[float, ...]:
    """Without a list of their own, all channels are as far off the grid as the capture's time."""
    name = "mmimo:fractions"
    if name not in entry:
        if capture.time is None or capture.sample_rate is None:
            return (0.0,)
        return (off_grid(exact_tick(*capture.time, capture.sample_rate), capture.tick),)
    if len(values := section(name, entry[name], list)) not in (1, n_channels):
        raise InputError(f"{name} has {len(values)} entries for {n_channels} channels")
    return tuple(checks.number(name, plain({name: value}, name), -1, 1) for value in values)


def _time(value: Any, capture: Capture) -> Time | None:
    if value is None or capture.sample_rate is None:
        return None
    fields = section("mmimo:time", value, dict)
    seconds = _count(fields, "seconds", 0)
    fraction = checks.number("fraction", plain(fields, "fraction", 0.0), -1e9, 1e9)
    tick = exact_tick(seconds, fraction, capture.sample_rate)
    if tick < 0 or nearest(tick) != capture.tick:
        raise InputError("mmimo:time and core:global_index disagree")
    return seconds, fraction


def _follow_dates(track: Track, entries: list[Fields]) -> bool:
    """Dates the track, and makes a gap of each step in ``core:datetime``. True if there is one."""
    shift, coarsest = 0, Fraction(0)
    for capture, entry in zip(track.captures, entries, strict=True):
        moment, rate = parse_datetime(entry.get("core:datetime")), capture.sample_rate
        capture.tick += shift
        if moment is None or rate is None:
            continue
        date = moment.seconds - capture.tick / Fraction(rate)
        if track.date is None:
            track.date, coarsest = date, moment.resolution
        elif date - track.date >= max(coarsest, moment.resolution):
            lost = nearest((date - track.date) * Fraction(rate))
            capture.tick, shift = capture.tick + lost, shift + lost
    return shift > 0

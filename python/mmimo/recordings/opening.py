"""``open_recording``: from file names to a recording."""

import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from mmimo.core import checks
from mmimo.core.checks import InputError, shown
from mmimo.core.limits import MAX_ANTENNAS
from mmimo.recordings.archive import ARCHIVES, Archive
from mmimo.recordings.datatypes import is_datatype, parse_datatype
from mmimo.recordings.limits import MAX_RATE, MIN_RATE, Budget
from mmimo.recordings.metadata import load_json, naming, plain, section
from mmimo.recordings.raw_checks import datatype_warnings, refuse_container
from mmimo.recordings.recording import Recording
from mmimo.recordings.sigmf_track import cut_short, sigmf_track
from mmimo.recordings.storage import COLLECTION, DATA, META, DiskFile, Folder, Region, Storage
from mmimo.recordings.track import Capture, Track

PathName = str | os.PathLike[str]
MAX_WARNINGS = 8


def open_recording(
    path: PathName | Sequence[PathName],
    *,
    datatype: str | None = None,
    n_channels: int = 1,
    sample_rate: float | None = None,
) -> Recording:
    """Opens a SigMF recording, Collection or archive, or raw files. Only metadata is read now.

    Args:
        path: one file, or several in the order of the antennas. SigMF's ending may be left out.
        datatype: of raw files, such as "cf32_le", unless their ending names it.
        n_channels: how many antennas each raw file interleaves.
        sample_rate: in Hz, for files that do not state it.
    """
    paths: list[Any] = list(path) if isinstance(path, (list, tuple)) else [path]
    if not paths or not all(isinstance(name, (str, os.PathLike)) and name for name in paths):
        raise InputError(f"path is {shown(path)}; it must be a file's name, or a list of them")
    if sample_rate is not None:
        sample_rate = checks.number("sample_rate", sample_rate, MIN_RATE, MAX_RATE)
    opener = _Opener(datatype, checks.integer("n_channels", n_channels, 1, MAX_ANTENNAS))
    tracks, n_antennas = [], 0
    for name in paths:
        with naming(os.fspath(name)):
            for track in opener.tracks(Path(name).expanduser()):
                tracks.append(track)
                if (n_antennas := n_antennas + track.n_channels) > MAX_ANTENNAS:
                    raise InputError(f"it is past the limit of {MAX_ANTENNAS} antennas")
    for capture in (capture for track in tracks for capture in track.captures):
        if sample_rate is not None and capture.sample_rate not in (None, sample_rate):
            raise InputError(
                f"sample_rate is {sample_rate:g}, but {capture.sample_rate:g} is stored"
            )
        capture.sample_rate = capture.sample_rate or sample_rate
    warnings = list(dict.fromkeys(opener.warnings + _order_warning(paths)))
    if len(warnings) > MAX_WARNINGS:
        warnings[MAX_WARNINGS:] = [f"and {len(warnings) - MAX_WARNINGS} more warnings"]
    return Recording(tracks, opener.files, warnings)


class _Opener:
    def __init__(self, datatype: str | None, n_channels: int) -> None:
        self._datatype, self._n_channels = datatype, n_channels
        self._budget = Budget()
        self.files: list[DiskFile] = []
        self.warnings: list[str] = []

    def tracks(self, path: Path) -> Iterator[Track]:
        path = self._completed(path)
        file = DiskFile(path)
        self.files.append(file)
        if path.name.lower().endswith(ARCHIVES):
            archive = Archive(file, self.warnings)
            main = archive.main()
            with naming(main.name):
                yield from self._described(main, archive, main.name.endswith(COLLECTION))
        elif path.suffix in (META, COLLECTION):
            folder = Folder(file.path.parent, self.files)
            yield from self._described(file.whole(), folder, path.suffix == COLLECTION)
        else:
            yield self._raw(file, path.suffix[1:].lower())

    def _completed(self, path: Path) -> Path:
        if path.suffix == DATA and (path.with_suffix(META).exists() or not self._datatype):
            return path.with_suffix(META)
        if path.is_file():
            return path
        for ending in (META, COLLECTION, ARCHIVES[0]):
            if Path(f"{path}{ending}").exists():
                return Path(f"{path}{ending}")
        if path.is_dir():
            raise InputError(f"it is a folder; name the {META} or {COLLECTION} file in it")
        return path

    def _described(self, main: Region, storage: Storage, collection: bool) -> Iterator[Track]:
        if self._datatype is not None or self._n_channels != 1:
            raise InputError("a data type and a number of channels can be given for raw files only")
        if not collection:
            yield sigmf_track(main, storage, self._budget, self.warnings)
            return
        top = section("collection", load_json(main, self._budget).get("collection"), dict)
        streams = section("core:streams", top.get("core:streams"), list)
        checks.integer("the number of core:streams", len(streams), 1, MAX_ANTENNAS)
        for stream in streams:
            name, digest = _name_and_hash(stream)
            meta = storage.find(name.removesuffix(META) + META, main.name)
            with naming(meta.name):
                yield sigmf_track(meta, storage, self._budget, self.warnings)
            if digest and digest != hashlib.sha512(meta.read(0, meta.size).data).hexdigest():
                self.warnings.append(
                    f"{shown(meta.name)} has changed since its Collection was made"
                )

    def _raw(self, file: DiskFile, ending: str) -> Track:
        refuse_container(file.whole())
        if self._datatype is None and not is_datatype(ending):
            raise InputError(
                "it is not named like a SigMF file; for raw samples give their datatype, "
                "such as cf32_le for GNU Radio's File Sink"
            )
        datatype = parse_datatype("datatype", ending if self._datatype is None else self._datatype)
        self.warnings += datatype_warnings(file.whole(), datatype)
        track = Track(file.whole(), datatype, self._n_channels, [Capture(0, 0)])
        if not track.lay_out():
            self.warnings.append(cut_short(track))
        return track


def _name_and_hash(stream: Any) -> tuple[str, str]:
    """SigMF has had both objects and pairs here."""
    if isinstance(stream, list):
        stream = dict(zip(("name", "hash"), stream, strict=False))
    fields = {"name": stream} if isinstance(stream, str) else section("a stream", stream, dict)
    name = section("a stream's name", plain(fields, "name"), str)
    return name, str(plain(fields, "hash", "")).lower()


def _order_warning(paths: list[Any]) -> list[str]:
    """A shell's wildcard puts rx10 before rx2."""
    names = [os.fspath(path) for path in paths]
    by_number = sorted(names, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(20), name))
    if names == sorted(names) != by_number:
        return ["the files are in the order of their letters, not of their numbers; antennas too"]
    return []

"""A SigMF archive. Nothing in it is ever unpacked under its own name."""

import posixpath

from mmimo.core.checks import InputError, shown
from mmimo.recordings.limits import MAX_ARCHIVE_MEMBERS
from mmimo.recordings.storage import COLLECTION, META, DiskFile, Region
from mmimo.recordings.unpacking import archive_members

ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip", ".tar", ".tar.gz", ".tgz", ".zip")


class Archive:
    def __init__(self, file: DiskFile, warnings: list[str]) -> None:
        members = archive_members(file, warnings)
        if len(members) > MAX_ARCHIVE_MEMBERS:
            raise InputError(f"the archive is past the limit of {MAX_ARCHIVE_MEMBERS:,} members")
        self._by_path = {_inside(member.name): member for member in members}
        self._by_name: dict[str, list[Region]] = {}
        for path, member in self._by_path.items():
            name = posixpath.basename(path)
            if not name.startswith("._"):  # macOS adds one for each file
                self._by_name.setdefault(name, []).append(member)

    def main(self) -> Region:
        """The Collection, or else the only recording's metadata."""
        for ending in (COLLECTION, META):
            found = [m for n, same in self._by_name.items() if n.endswith(ending) for m in same]
            if len(found) == 1:
                return found[0]
            if found:
                raise InputError(
                    f"the archive has {len(found)} {ending} files, and nothing says which antenna "
                    "each is; unpack it and name the files in order"
                )
        raise InputError(f"the archive has no {META} file")

    def find(self, name: str, beside: str = "") -> Region:
        path = _inside(posixpath.join(posixpath.dirname(beside), name))
        if path in self._by_path:
            return self._by_path[path]
        # A Collection lies at the top, and each of its recordings in a folder of its own.
        same = self._by_name.get(posixpath.basename(path), [])
        if len(same) != 1 or not beside.endswith(COLLECTION):
            raise InputError(f"{shown(name)} is not in the archive")
        return same[0]


def _inside(name: str) -> str:
    path = posixpath.normpath(name)
    if path.partition("/")[0] in ("", ".."):
        raise InputError(f"{shown(name)} leads out of the archive")
    return path

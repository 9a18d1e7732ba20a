"""Files as packets, and packets as files."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from mmimo.core import checks
from mmimo.core.checks import InputError, shown
from mmimo.packets.records import MAX_PACKET_BYTES
from mmimo.packets.user_link import Packet

FILE_PACKET_BYTES = 1500
USER_FIELD = "{user}"


def file_packets(path: str | os.PathLike[str], packet_bytes: int) -> Iterator[bytes]:
    """A file's bytes, read as they are asked for. One that cannot be read is refused at once."""
    packet_bytes = checks.integer("packet_bytes", packet_bytes, 1, MAX_PACKET_BYTES)
    file = _checked_path("path", path).absolute()
    if not (file.is_file() and os.access(file, os.R_OK)):
        raise InputError(f"path is {os.fspath(path)!r}; it must be a file that can be read")

    def read() -> Iterator[bytes]:
        with file.open("rb") as stream:
            while packet := stream.read(packet_bytes):
                yield packet

    return read()


class PacketFiles:
    """Writes each user's packets one after another, to ``pattern`` with the user for "{user}"."""

    def __init__(self, pattern: str | os.PathLike[str], users: Sequence[int]) -> None:
        name = str(_checked_path("save_to", pattern))
        if USER_FIELD not in name and len(users) > 1:
            raise InputError(f"save_to is {name!r}; it must contain {USER_FIELD}")
        self._paths = {user: Path(name.replace(USER_FIELD, str(user))).absolute() for user in users}
        for path in self._paths.values():
            if path.is_dir() or not path.parent.is_dir():
                raise InputError(f"save_to is {name!r}; it must name files in a folder that exists")
        self._created = False

    def create(self) -> None:
        """Empties the files, but only the first time: a restarted flowgraph goes on with them."""
        if not self._created:
            for path in self._paths.values():
                path.write_bytes(b"")
        self._created = True

    def write(self, packets: Sequence[Packet]) -> None:
        for user in {packet.user for packet in packets}:
            with self._paths[user].open("ab") as stream:
                stream.writelines(packet.data for packet in packets if packet.user == user)


def _checked_path(name: str, path: object) -> Path:
    if not isinstance(path, (str, os.PathLike)):
        raise InputError(f"{name} is {shown(path)}; it must be a file's name")
    return Path(path).expanduser()

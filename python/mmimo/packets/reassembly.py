"""One user's packets, from the bytes of its superframes. reassembler.h has the interface."""

from typing import Any

from mmimo.core.kernel import native
from mmimo.packets.records import MARK, MASK


def make_reassembler(user: int) -> Any:
    return native.Reassembler(user, MARK, MASK)

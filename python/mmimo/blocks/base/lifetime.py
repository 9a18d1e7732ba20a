"""Keeps connected blocks alive. ``connect`` does not, and a freed Python block is a crash."""

import gc
import sys
from types import FrameType
from typing import Any

from gnuradio import gr

CALLER_DEPTH = 4
PORTS_BETWEEN_COLLECTIONS = 512
_for_ever: dict[int, Any] = {}
_ports_made = 0


def free_old_buffers(n_ports: int) -> None:
    """Dropped flowgraphs hold shared memory until Python collects them, and segments are few."""
    global _ports_made
    _ports_made += n_ports
    if _ports_made > PORTS_BETWEEN_COLLECTIONS:
        _ports_made = 0
        gc.collect()


def keep_alive(block: Any) -> None:
    """Ties ``block`` to the flowgraph whose ``connect`` is calling, so that both go together."""
    caller: FrameType | None = sys._getframe(2)
    for _ in range(CALLER_DEPTH):
        if caller is None:
            break
        owner = caller.f_locals.get("self")
        if isinstance(owner, gr.top_block) or getattr(type(owner), "keeps_blocks", False):
            if owner is not block:
                owner.__dict__.setdefault("_mmimo_blocks", {})[id(block)] = block
            return
        if isinstance(owner, gr.hier_block2):
            break  # someone else's, which Python may drop while its blocks run
        caller = caller.f_back
    _for_ever[id(block)] = block


def kept_by(top_block: gr.top_block) -> list[Any]:
    """Our blocks in ``top_block``, but for those in others' hierarchical blocks."""
    members = [*vars(top_block).get("_mmimo_blocks", {}).values()]
    for member in members:
        members += vars(member).get("_mmimo_blocks", {}).values()
    return members

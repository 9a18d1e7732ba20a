"""TDD massive MIMO for GNU Radio.

The mathematics needs NumPy and SciPy only. The blocks load GNU Radio when first used.
"""

import importlib.util
import pkgutil
from pathlib import Path
from typing import Any

from mmimo.checks import InputError
from mmimo.frame import FrameFormat
from mmimo.paper import PAPER_GAINS
from mmimo.plan import PilotPlan

__version__ = "0.1.0"
__all__ = ["PAPER_GAINS", "FrameFormat", "InputError", "PilotPlan"]

_AREAS = ("design", "estimation", "channels", "files", "link", "learning", "recordings")
_BLOCKS = {
    module.name: f"mmimo.blocks.{module.name}"
    for module in pkgutil.iter_modules([str(Path(__file__).parent / "blocks")])
    if not module.ispkg
}
_BLOCKS |= dict.fromkeys(("run", "supervise", "BlockError"), "mmimo.blocks.runtime.supervision")


def __getattr__(name: str) -> Any:
    if name in _BLOCKS:
        return getattr(importlib.import_module(_BLOCKS[name]), name)
    if not name.startswith("_") and importlib.util.find_spec(f"mmimo.{name}"):
        return importlib.import_module(f"mmimo.{name}")
    for area in _AREAS:
        if not name.startswith("_") and importlib.util.find_spec(f"mmimo.{area}"):
            module = importlib.import_module(f"mmimo.{area}")
            if name in getattr(module, "__all__", ()):
                return getattr(module, name)
    raise AttributeError(f"module 'mmimo' has no attribute {name!r}")

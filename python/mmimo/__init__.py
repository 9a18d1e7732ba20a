"""TDD massive MIMO for GNU Radio.

The mathematics needs NumPy and SciPy only. The blocks load GNU Radio when first used.
The names listed here are the public interface, with ``mmimo.reference``.
"""

import importlib
from typing import Any

from mmimo.checks import InputError
from mmimo.frame import FrameFormat
from mmimo.paper import PAPER_GAINS
from mmimo.plan import PilotPlan

__version__ = "0.1.0"

_MATHEMATICS = {
    "design": "design_pilots pilots_needed relaxed_bound update_user",
    "estimation": "Estimate Estimator make_estimator",
    "learning": "estimate_gains",
    "link": "Calibration Detection calibrate detect precode precoding_weights sounding_plan",
    "channels": "ChainMismatch Fading RayleighFading ReplayedChannel ScatteringFading "
    "TimeVaryingFading load_channel",
    "files": "GainTable design_pilots_from_file export_plan load_gains",
    "recordings": "Recording RecordingWriter estimate_recording open_recording",
}
_BLOCKS = """
    pilot_injector synced_injector beacon_source frame_gatherer channel_estimator uplink_detector
    uplink_receiver downlink_precoder downlink_receiver reciprocity_calibrator gain_tracker
    pilot_controller array_host array_combiner sigmf_sink sigmf_source estimate_sink
    array_channel downlink_channel simulated_users symbol_source symbol_probe error_probe
"""
_RUNTIME = {
    "blocks.runtime.supervision": "run supervise BlockError",
    "blocks.runtime.plan_follower": "plan_message",
    "flowgraphs.usrp": "prepare_radios",
    **{f"blocks.{name}": name for name in _BLOCKS.split()},
}
_HOMES = {name: home for home, names in (_MATHEMATICS | _RUNTIME).items() for name in names.split()}

# Without the blocks, so that a star import works where GNU Radio is absent.
__all__ = ["PAPER_GAINS", "FrameFormat", "InputError", "PilotPlan"]
__all__ += " ".join(_MATHEMATICS.values()).split()


def __getattr__(name: str) -> Any:
    if name == "reference":
        return importlib.import_module("mmimo.reference")
    if name in _HOMES:
        return getattr(importlib.import_module(f"mmimo.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'mmimo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *_HOMES, "reference", "__version__"})

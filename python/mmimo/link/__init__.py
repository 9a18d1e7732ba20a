"""Data through the link: detection, precoding and reciprocity calibration."""

from mmimo.link.calibration import Calibration, calibrate, sounding_plan
from mmimo.link.detection import Detection, detect
from mmimo.link.precoding import precode, precoding_weights

__all__ = [
    "Calibration",
    "Detection",
    "calibrate",
    "detect",
    "precode",
    "precoding_weights",
    "sounding_plan",
]

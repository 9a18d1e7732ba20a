"""The two forms in which samples pass between the blocks and a radio, by UHD's names."""

import numpy as np

from mmimo.blocks.base.buffers import SAMPLES, Port
from mmimo.core import checks

SAMPLE_FORMATS = {"fc32": SAMPLES, "sc16": Port((2,), np.int16)}
# The code that stands for 1, as in UHD's converters and in streams.h.
FULL_SCALE_CODE = 32767


def sample_port(sample_format: str) -> Port:
    return SAMPLE_FORMATS[checks.choice("sample_format", sample_format, SAMPLE_FORMATS)]


def holds_integers(port: Port) -> bool:
    return port.dtype == np.int16

"""The ``calibration`` message."""

from typing import Any

import numpy as np

from mmimo.blocks.base.messages import from_message, to_message
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_ANTENNAS
from mmimo.link import Calibration


def calibration_message(calibration: Calibration) -> Any:
    values = calibration.coefficients
    return to_message(n_antennas=values.shape[-1], real=values.real, imag=values.imag)


def read_calibration(message: Any) -> Calibration:
    fields = from_message(message)
    n_antennas = checks.integer("n_antennas", fields.get("n_antennas"), 1, MAX_ANTENNAS)
    real, imag = (checks.numeric_array(part, fields.get(part), "f") for part in ("real", "imag"))
    if real.shape != imag.shape or real.size % n_antennas:
        raise InputError("real and imag must each hold whole rows of n_antennas numbers")
    rows = np.reshape(real + 1j * imag, (-1, n_antennas))
    return Calibration(rows[0] if len(rows) == 1 else rows)

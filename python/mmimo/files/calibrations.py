"""Calibration coefficients as JSON: one row, or one for each subcarrier."""

import json

import numpy as np

from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_FFT_SIZE
from mmimo.files.atomic import replacing
from mmimo.files.json_fields import check_kind, complex_matrix
from mmimo.files.strict_json import parse_json
from mmimo.files.text import decode, read_bytes

VERSION = 1
MAX_CALIBRATION_BYTES = 256 << 20


def write_coefficients(coefficients: np.ndarray, name: str) -> None:
    rows = np.atleast_2d(coefficients)
    fields = {
        "format": "gr-mmimo calibration",
        "version": VERSION,
        "coefficients_real": rows.real.tolist(),
        "coefficients_imag": rows.imag.tolist(),
    }
    lines = ",\n".join(f'"{key}": {json.dumps(value)}' for key, value in fields.items())
    if len(lines) + 8 > MAX_CALIBRATION_BYTES:
        raise InputError(f"the calibration takes more than {MAX_CALIBRATION_BYTES >> 20} MiB")
    with replacing(name) as file:
        file.write(f"{{\n{lines}\n}}\n".encode())


def read_coefficients(name: str) -> np.ndarray:
    fields = parse_json(decode(read_bytes(name, MAX_CALIBRATION_BYTES))[0])
    check_kind(fields, "calibration", VERSION, ("coefficients_real", "coefficients_imag"))
    rows = complex_matrix(fields, "coefficients", MAX_FFT_SIZE)
    return rows[0] if len(rows) == 1 else rows

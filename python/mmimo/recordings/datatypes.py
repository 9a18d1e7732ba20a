"""SigMF's complex data types. Integers are scaled so that full scale is 1."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from mmimo.core.checks import InputError, shown

_NAME = re.compile(r"([cr])(f32|f64|i32|i16|i8|u32|u16|u8)(_le|_be)?")
# What UHD, SoapySDR, GNU Radio and rtl_sdr call them, also as the ending of a raw file.
ALIASES = {
    "fc32": "cf32_le",
    "cfile": "cf32_le",
    "fc64": "cf64_le",
    "sc16": "ci16_le",
    "cs16": "ci16_le",
    "sc8": "ci8",
    "cs8": "ci8",
}


@dataclass(frozen=True)
class Datatype:
    """``part`` is the type of the real part, and of the imaginary part that follows it."""

    name: str
    part: np.dtype

    @property
    def sample_bytes(self) -> int:
        return 2 * self.part.itemsize

    @property
    def full_scale(self) -> int:
        return 1 << (8 * self.part.itemsize - 1)

    def decode(self, stored: np.ndarray) -> np.ndarray:
        """Bytes, as uint8, to complex64."""
        parts = stored.view(self.part)
        if self.part.kind == "u":
            parts = (parts ^ self.part.type(self.full_scale)).view(f"i{self.part.itemsize}")
        with np.errstate(over="ignore", invalid="ignore"):
            values = parts.astype(np.float32, copy=False)
        if self.part.kind != "f":
            values *= np.float32(1 / self.full_scale)
        return values.view(np.complex64)

    def encode(self, samples: np.ndarray) -> tuple[np.ndarray, int]:
        """C-ordered complex64 to floats or signed integers, and how many parts did not fit."""
        values = samples.view(np.float32)
        if self.part.kind == "f":
            return values.astype(self.part, copy=False), 0
        with np.errstate(over="ignore", invalid="ignore"):
            codes = np.rint(values * np.float32(self.full_scale))
            n_clipped = codes.size - np.count_nonzero(abs(codes) <= self.full_scale)
        np.clip(codes, -self.full_scale, self.full_scale - 1, out=codes)
        if n_clipped:
            codes[np.isnan(codes)] = 0
        return codes.astype(self.part), int(n_clipped)


def is_datatype(name: str) -> bool:
    return name in ALIASES or (name.startswith("c") and bool(_NAME.fullmatch(name)))


def parse_datatype(field: str, value: Any) -> Datatype:
    """Without ``_le`` or ``_be`` it is little-endian."""
    name = value.strip().lower() if isinstance(value, str) else ""
    match = _NAME.fullmatch(ALIASES.get(name, name))
    if match is None:
        raise InputError(
            f"{field} is {shown(value)}; it must be one of cf32, cf64, ci32, ci16, cu32 and cu16, "
            "each with _le or _be, or ci8 or cu8"
        )
    if match[1] == "r":
        raise InputError(
            f"{field} is {shown(value)}, which is real-valued; complex (I/Q) samples are needed"
        )
    order = ">" if match[3] == "_be" else "<"
    return Datatype(match[0], np.dtype(f"{order}{match[2][0]}{int(match[2][1:]) // 8}"))

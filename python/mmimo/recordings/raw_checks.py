"""A raw file does not say what it holds, so its bytes are held against what is claimed."""

import re

import numpy as np

from mmimo.core.checks import InputError, shown
from mmimo.recordings.datatypes import Datatype, parse_datatype
from mmimo.recordings.storage import Region

# Each pattern is long enough that samples do not begin with it by chance.
CONTAINERS = {
    rb"\x93NUMPY": "a NumPy .npy file",
    rb"PK\x03\x04": "a ZIP archive or an .npz file",
    rb"MATLAB \d|# Created by Octave": "a MATLAB or Octave file",
    rb"(.{512})?\x89HDF\r\n": "an HDF5 file",
    rb"(RIFF|RF64)....WAVE": "a WAV file",
    rb"BLUE(EEEI|IEEE)": "a Midas BLUE file",
    rb"\xd4\xc3\xb2\xa1\x02\x00|\x0a\x0d\x0d\x0a....\x4d\x3c": "a packet capture",
    rb"\x1f\x8b\x08[\x00\x08]....[\x00\x02\x04]": "compressed by gzip",
    rb"\xfd7zXZ\x00|BZh\d1AY|\x28\xb5\x2f\xfd": "compressed",
    rb".{257}ustar": "a tar archive",
    rb"[\x07\x09].{0,200}rx_rate": "a File Meta Sink's file, with headers",
    rb"(\xef\xbb\xbf)?(?=.{0,200}[\n,{])[\t\r\n -~]{256}": "text",
}
HEAD_BYTES = 1024
CANDIDATES: tuple[str, ...] = ("cf32_le", "cf32_be", "cf64_le", "cf64_be", "ci32_le")
CANDIDATES += ("ci16_le", "ci16_be", "cu16_le", "ci8", "cu8")
N_PIECES, PIECE_BYTES, LEAST_BYTES = 16, 4096, 1024
# A made-up signal of a few levels suits every type.
LEAST_BYTE_VALUES = 12
# The samples of any radio or simulation lie between these.
SMALLEST, LARGEST = 1e-20, 1e12
# Of a byte's 8 bits, another datatype must save this many. The right one saves 0.5 or more.
CLEARLY_SHORTER = 0.3


def refuse_container(data: Region) -> None:
    head = data.read(0, min(data.size, HEAD_BYTES)).tobytes()
    for pattern, kind in CONTAINERS.items():
        if re.match(pattern, head, re.DOTALL):
            raise InputError(
                f"it is {kind}, and not raw samples; write just its samples to a file, "
                "or make a SigMF recording with mmimo.RecordingWriter"
            )


def datatype_warnings(data: Region, given: Datatype) -> list[str]:
    """The right datatype describes the bytes most briefly, as its numbers are of one size."""
    starts = np.unique(np.linspace(0, data.size, N_PIECES, False).astype(int) // PIECE_BYTES)
    pieces = [
        data.read(s, min(PIECE_BYTES, data.size - s) // 16 * 16) for s in starts * PIECE_BYTES
    ]
    rows = np.concatenate(pieces).reshape(-1, 16)
    stored = rows[rows.any(axis=1)].ravel()  # silence suits every type
    if len(stored) < LEAST_BYTES or len(np.unique(stored)) < LEAST_BYTE_VALUES:
        return []
    others = [parse_datatype("datatype", name) for name in CANDIDATES]
    # Numbers that were made from short integers end in zeros, which pass for short numbers.
    others = [
        other
        for other in others
        if np.count_nonzero(stored.view(other.part)) * other.part.itemsize > 0.6 * len(stored)
    ]
    if given.part.kind == "f" and _are_plausible(stored.view(given.part)).mean() > 0.95:
        others = [other for other in others if other.part.kind == "f"]
    best = min([given, *others], key=lambda other: _bits_per_byte(stored, other))
    if _bits_per_byte(stored, given) - _bits_per_byte(stored, best) < CLEARLY_SHORTER:
        return []
    text = f"is read as {given.name}, but looks like {best.name}; check its datatype"
    return [f"{shown(data.name)} {text}"]


def _are_plausible(values: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.asarray((values == 0) | ((abs(values) > SMALLEST) & (abs(values) < LARGEST)))


def _bits_per_byte(stored: np.ndarray, datatype: Datatype) -> float:
    """The entropy of the numbers' binary exponents, plus their signs and remaining digits."""
    part, values = datatype.part, stored.view(datatype.part)
    if part.kind == "f":
        plausible = _are_plausible(values)
        exponents = np.frexp(np.where(plausible, values, 0))[1]
        digits = np.where(plausible, np.finfo(part).nmant + 1, 10 * part.itemsize).mean()
    else:
        exponents = np.frexp(values - np.rint(np.median(values)))[1]
        digits = exponents.mean()
    shares = np.unique(exponents, return_counts=True)[1] / len(exponents)
    return float(digits - shares @ np.log2(shares)) / part.itemsize

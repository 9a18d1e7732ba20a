"""Complex arrays that were saved as a real and an imaginary part."""

import re

import numpy as np

PART_NAMES = (("real", "imaginary"), ("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))
SEPARATORS = "_-/. "


def with_parts_joined(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The arrays of numbers. Pairs such as H_re and H_im, or fields r and i, become one, H."""
    joined = {name: _from_fields(array) for name, array in arrays.items()}
    joined = {name: array for name, array in joined.items() if array.dtype.kind in "iufc"}
    for name in list(joined):
        if name in joined and (pair := _partner(name, joined)):
            real, stem = pair
            joined[stem] = join_parts(joined.pop(real), joined.pop(name))
    return joined


def join_parts(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    whole = real.astype(np.result_type(real, imaginary, np.complex64))
    whole.imag = imaginary
    return whole


def _from_fields(array: np.ndarray) -> np.ndarray:
    fields = {name.lower(): array[name] for name in array.dtype.names or ()}
    for names in PART_NAMES:
        if {*fields} == {*names} and _are_parts(*(parts := [fields[name] for name in names])):
            return join_parts(*parts)
    return array


def _are_parts(real: np.ndarray, imaginary: np.ndarray) -> bool:
    return real.shape == imaginary.shape and {real.dtype.kind, imaginary.dtype.kind} <= {*"iuf"}


def _partner(name: str, arrays: dict[str, np.ndarray]) -> tuple[str, str] | None:
    """If ``name`` is an imaginary part: the name of its real part, and that of the whole."""
    by_lower_case = {other.lower(): other for other in arrays}
    for real_word, imaginary_word in PART_NAMES:
        for match in re.finditer(imaginary_word, name, re.IGNORECASE):
            before, after = name[: match.start()], name[match.end() :]
            stem = (before.rstrip(SEPARATORS) + after).strip(SEPARATORS)
            real = by_lower_case.get((before + real_word + after).lower())
            if real is None and len(imaginary_word) > 1 and stem in arrays:
                real = stem  # as in H and H_imag
            if real is not None and _are_parts(arrays[real], arrays[name]):
                whole = stem or "array"
                return (real, whole) if whole == real or whole not in arrays else None
    return None

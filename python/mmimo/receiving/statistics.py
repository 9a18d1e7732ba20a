"""What the checks use so often that NumPy's own overhead would show."""

import numpy as np


def median(values: np.ndarray) -> float:
    """Of a short vector without NaN, at a tenth of ``np.median``'s cost."""
    ordered = np.sort(values)
    return np.float64(ordered[len(ordered) // 2]) / 2 + ordered[(len(ordered) - 1) // 2] / 2  # type: ignore[no-any-return]

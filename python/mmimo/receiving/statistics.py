"""What the checks use so often that NumPy's own overhead would show."""

import numpy as np


def median(values: np.ndarray) -> float:
    """Of a short vector without NaN, at a tenth of ``np.median``'s cost."""
    ordered = np.sort(values)
    return (float(ordered[len(ordered) // 2]) + float(ordered[(len(ordered) - 1) // 2])) / 2

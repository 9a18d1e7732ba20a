"""A point's runs as one row, with confidence intervals."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mmimo.studies.sweep.point import Outcome, Point

CONFIDENCE = 0.95


def summarise(point: Point, outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """``outcomes`` is in the order of the runs, so that the rounding is always the same."""
    means = dict(zip(Outcome._fields, zip(*outcomes, strict=True), strict=True))
    row = {**point.axes, "hopping": int(point.hopping), "runs": len(outcomes)}
    row["frames"] = point.frames - point.skip
    row |= _with_interval("wsmse", means["wsmse"], np.inf)
    row |= {name: float(np.mean(means[name])) for name in ("wsmse_theory", "worst_nmse")}
    row["bound"] = outcomes[0].bound
    if point.mcs:
        row |= _with_interval("packet_error_rate", means["packet_error_rate"], 1.0)
        row |= _with_interval("goodput", means["goodput"], np.inf)
    elif point.detector:
        row |= _with_interval("bit_error_rate", means["bit_error_rate"], 1.0)
    return row


def _with_interval(name: str, values: Sequence[float], highest: float) -> dict[str, float]:
    """Student's t over the runs. They are independent, and the frames within a run need not be."""
    from scipy.special import stdtrit

    mean, count = float(np.mean(values)), len(values)
    half = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2) * np.std(values, ddof=1) / count**0.5)
    return {
        name: mean,
        f"{name}_low": max(mean - half, 0.0),
        f"{name}_high": min(mean + half, highest),
    }

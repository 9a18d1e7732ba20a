"""Detection from the sums of the hosts' records."""

from collections.abc import Sequence

import numpy as np

from mmimo.hosts.records import Record
from mmimo.link.detection import Detection, detect_matched
from mmimo.plan import PilotPlan


def is_usable(record: Record) -> bool:
    """A NaN in a host's samples spoils only its part of that frame."""
    finite = all(np.isfinite(part).all() for part in (record.noise, record.gram, record.matched))
    return finite and bool((record.noise > 0).all())


def combine(records: Sequence[Record], plan: PilotPlan, detector: str) -> Detection:
    """One frame: symbols (S, K, T) and SINR (S, K). Each host counts by one over its noise."""
    least = np.min([record.noise for record in records], axis=0)
    gram, matched = np.zeros_like(records[0].gram), np.zeros_like(records[0].matched)
    for record in records:
        weights = (least / record.noise).astype(np.float32)[:, None, None]
        equal = (weights == 1).all()
        gram += record.gram if equal else weights * record.gram
        matched += record.matched if equal else weights * record.matched
    return detect_matched(gram, matched, plan, least, detector)

"""A host's records from its antennas, and detection from the sums of all hosts' records."""

from collections.abc import Sequence

import numpy as np

from mmimo.core.kernel import native
from mmimo.hosts.gram_grid import MOST_LOSS, MOST_LOSS_IF_EXACT, widest_step
from mmimo.hosts.records import Record
from mmimo.link.carrier_detection import StreamDetection, kernel_channel
from mmimo.link.detection import RankError, detect_matched, matched_filter
from mmimo.plan import PilotPlan
from mmimo.waveform.delay_taps import Channel, DelayTaps, dense
from mmimo.waveform.ofdm import as_carrier_array, carriers_last


def make_records(
    first: int, h: Channel, data: np.ndarray, error_var: np.ndarray, plan: PilotPlan
) -> list[Record]:
    """From ``h`` (F, S, M, K), ``data`` (F, S, M, T) and ``error_var`` (F, S, K)."""
    n_frames, n_carriers, _, n_users = h.shape
    noise = plan.noise_var + error_var @ plan.data_powers
    if n_carriers == 1:
        gram, matched = matched_filter(dense(h), data)
    else:
        gram = carriers_last(n_frames, n_carriers, n_users * (n_users + 1) // 2, 1)
        matched = carriers_last(n_frames, n_carriers, n_users, data.shape[-1])
        native.match_carriers(kernel_channel(h), as_carrier_array(data), gram, matched)
    return [Record(first + f, plan.id, noise[f], gram[f], matched[f]) for f in range(n_frames)]


def gram_steps(
    records: Sequence[Record], h: Channel, plan: PilotPlan, *, exact: bool = False
) -> list[int]:
    """How thinly each of ``make_records`` may be sent. Only taps are smooth everywhere."""
    if not isinstance(h, DelayTaps):
        return [1] * len(records)
    most_loss = MOST_LOSS_IF_EXACT if exact else MOST_LOSS
    return [widest_step(r.gram, r.noise, plan.data_powers, r.frame, most_loss) for r in records]


def is_usable(record: Record) -> bool:
    """A NaN in a host's samples spoils only its part of that frame."""
    parts = [record.noise, *(array.ravel("K").view(np.float32) for array in record[3:5])]
    return all(np.isfinite(part).all() for part in parts) and bool((record.noise > 0).all())


def combine(records: Sequence[Record], plan: PilotPlan, detector: str) -> StreamDetection:
    """One frame. Each host counts by one over its noise."""
    noises = np.array([record.noise for record in records])
    least = noises.min(axis=0)
    weights = (least / noises).astype(np.float32)
    n_carriers, n_users, n_symbols = records[0].matched.shape
    if n_carriers == 1 and records[0].gram.shape[-1] == n_users:
        return _combine_flat(records, weights, least, plan, detector)
    symbols = carriers_last(1, n_carriers, n_users, n_symbols)
    sinr = np.empty((1, n_users, n_carriers), np.float32)
    deficient = native.combine_carriers(
        [as_carrier_array(record.gram[None]) for record in records],
        [as_carrier_array(record.matched[None]) for record in records],
        [record.grid for record in records],
        weights,
        plan.data_powers,
        least,
        detector,
        symbols,
        sinr,
    )
    return StreamDetection(symbols.transpose(0, 2, 3, 1), sinr, deficient.any(axis=1))


def _combine_flat(
    records: Sequence[Record], weights: np.ndarray, noise: np.ndarray, plan: PilotPlan, method: str
) -> StreamDetection:
    gram, matched = np.zeros_like(records[0].gram), np.zeros_like(records[0].matched)
    for record, weight in zip(records, weights[:, 0], strict=True):
        gram += weight * record.gram
        matched += weight * record.matched
    try:
        found, deficient = detect_matched(gram, matched, plan, noise, method), False
    except RankError:
        found, deficient = detect_matched(gram, matched, plan, noise, "mmse"), True
    return StreamDetection(found.symbols[..., None], found.sinr[..., None], np.array([deficient]))

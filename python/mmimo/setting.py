"""Checks that a plan, a frame format and an array fit together."""

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_ANTENNAS, MAX_FRAME_BYTES
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan


def check_plan_fits(plan: PilotPlan, frame: FrameFormat) -> None:
    checks.instance("plan", plan, PilotPlan)
    checks.instance("frame", frame, FrameFormat)
    if plan.n_pilots != frame.n_pilots:
        raise InputError(
            f"the plan has {plan.n_pilots} pilot symbols, but the frame's n_pilots is "
            f"{frame.n_pilots}; they must be equal"
        )
    made_for = _band_of(plan)
    if made_for not in (None, (frame.fft_size, frame.n_subcarriers)):
        raise InputError(
            f"the plan is wideband, for (fft_size, n_subcarriers) = {made_for}, but the frame has "
            f"{frame.fft_size, frame.n_subcarriers}; design it with this frame"
        )


def _band_of(plan: PilotPlan) -> tuple[int, int] | None:
    return None if plan.band is None else (plan.band.fft_size, plan.band.n_subcarriers)


def check_antennas(n_antennas: int, frame: FrameFormat) -> int:
    checks.instance("frame", frame, FrameFormat)
    n_antennas = checks.integer("n_antennas", n_antennas, 1, MAX_ANTENNAS)
    n_bytes = 8 * n_antennas * frame.n_samples
    if n_bytes > MAX_FRAME_BYTES:
        raise InputError(
            f"one frame of {frame.n_samples} samples at n_antennas = {n_antennas} takes "
            f"{n_bytes >> 20} MiB; the limit is {MAX_FRAME_BYTES >> 20} MiB"
        )
    return n_antennas


def check_replaces(new: PilotPlan, old: PilotPlan) -> None:
    """N and K set the size of stream items, so they cannot change on the way."""
    checks.instance("plan", new, PilotPlan)
    if new.pilots.shape != old.pilots.shape:
        raise InputError(
            f"the new plan has (N, K) = {new.pilots.shape}; it must keep {old.pilots.shape}"
        )
    if _band_of(new) != _band_of(old):
        kinds = [
            f"wideband for (fft_size, n_subcarriers) = {band}" if band else "not wideband"
            for band in map(_band_of, (new, old))
        ]
        raise InputError(f"the new plan is {kinds[0]}, but the one in use is {kinds[1]}")

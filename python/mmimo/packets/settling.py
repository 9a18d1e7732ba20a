"""How long a sender holds its first packets back."""

from mmimo.core import checks
from mmimo.core.limits import MAX_FRAME_INDEX
from mmimo.plan import PilotPlan

# These were read from the SINR that the station gives after a cold start, with 16 to 32 antennas.
# It averages noisy pilots, and learns delay profiles and interference, within so many frames.
LEARNING_FRAMES = 16
# Users that share a pilot come apart only over several hops: so many frames for each of them.
FRAMES_PER_SHARER, MOST_FRAMES = 24, 256


def settling_frames_for(plan: PilotPlan, given: int | None = None) -> int:
    """The frames that the station needs before it hears a user well, unless they are ``given``."""
    if given is not None:
        return checks.integer("settling_frames", given, 0, MAX_FRAME_INDEX)
    if plan.n_pilots < plan.n_users and not plan.wideband:
        return min(FRAMES_PER_SHARER * plan.n_users // plan.n_pilots, MOST_FRAMES)
    return LEARNING_FRAMES

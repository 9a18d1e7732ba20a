"""How long a sender holds its first packets back."""

from mmimo.core import checks
from mmimo.core.limits import MAX_FRAME_INDEX
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan

# These were read from the SINR that "auto" gives after a cold start, with 16 to 32 antennas.
# Users that share a pilot come apart only over several hops: so many frames for each of them.
FRAMES_PER_SHARER, MOST_FRAMES = 24, 256
# It learns delay profiles, or averages noisy pilots, within so many frames.
LEARNING_FRAMES = 16
# With less error than this from one frame's pilots, averaging gains under 0.2 dB.
HARMLESS_NMSE = 0.05
# A weak preamble is found only after several.
PREAMBLE_FRAMES = 8


def settling_frames_for(plan: PilotPlan, frame: FrameFormat, given: int | None = None) -> int:
    """The frames that the station needs before it hears a user well, unless they are ``given``."""
    if given is not None:
        return checks.integer("settling_frames", given, 0, MAX_FRAME_INDEX)
    shared = plan.n_pilots < plan.n_users
    if shared and not plan.wideband:
        learning = min(FRAMES_PER_SHARER * plan.n_users // plan.n_pilots, MOST_FRAMES)
    else:
        noisy = shared or (plan.nmse[plan.active] > HARMLESS_NMSE).any()
        learning = LEARNING_FRAMES if noisy else 0
    return learning + (PREAMBLE_FRAMES if frame.preamble else 0)

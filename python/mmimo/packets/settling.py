"""How long a sender holds its first packets back."""

from mmimo.core import checks
from mmimo.core.limits import MAX_FRAME_INDEX
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan

SHARED_PILOT_FRAMES = 32
PREAMBLE_FRAMES = 8


def settling_frames_for(plan: PilotPlan, frame: FrameFormat, given: int | None = None) -> int:
    """The frames that the station needs before it hears a user well, unless they are ``given``."""
    if given is not None:
        return checks.integer("settling_frames", given, 0, MAX_FRAME_INDEX)
    learning = SHARED_PILOT_FRAMES if plan.n_pilots < plan.n_users else 0
    return learning + (PREAMBLE_FRAMES if frame.preamble else 0)

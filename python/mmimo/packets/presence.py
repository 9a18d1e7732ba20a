"""Whether the station hears a user, as far as its channel estimate shows."""

import numpy as np

from mmimo.plan import PilotPlan

# An estimate shows a user if it has this share of the power that the plan expects, or so many times
# the power that noise alone gives it. The second serves plans whose gains are far too high.
SHARE_OF_GAIN, TIMES_NOISE = 0.25, 4.0
# A user still counts as present for so many frames, which bridges most fades.
MEMORY_FRAMES = 64
MAX_CARRIERS = 16


class Presence:
    """Downlink packets wait for it: a user that has not locked to the beacon hears nothing."""

    def __init__(self, n_users: int) -> None:
        self._frames_since_heard = np.full(n_users, MEMORY_FRAMES)

    def update(self, plan: PilotPlan, h: np.ndarray) -> np.ndarray:
        """From the next frames' estimates, (F, S, M, K): who is active and present, (F, K)."""
        power = (abs(h[:, :: -(-h.shape[1] // MAX_CARRIERS)]) ** 2).mean(axis=(1, 2))
        noise = plan.noise_var / plan.powers
        heard = power > np.minimum(
            SHARE_OF_GAIN * plan.gains * (1 - plan.nmse), TIMES_NOISE * noise
        )
        frames = np.arange(len(h))[:, None]
        last = np.maximum.accumulate(np.where(heard, frames, -1 - self._frames_since_heard))
        self._frames_since_heard = (frames - last)[-1]
        return np.asarray((frames - last < MEMORY_FRAMES) & plan.active)

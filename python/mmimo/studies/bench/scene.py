"""Received samples to measure on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mmimo.channels import TimeVaryingFading
from mmimo.core.paper import PAPER_ANTENNAS, PAPER_GAINS, PAPER_PILOTS, PAPER_SNR_DB
from mmimo.core.randomness import Stream, generator
from mmimo.design import design_pilots
from mmimo.frame import FrameFormat
from mmimo.link.patterns import Pattern
from mmimo.plan import PilotPlan
from mmimo.setting import check_antennas
from mmimo.studies.uplink import with_noise
from mmimo.waveform.uplink import uplink_frames

PAPER_FRAME = FrameFormat(PAPER_PILOTS, 184)
SCENE_BYTES = 64 << 20
WALKING = 0.0097


@dataclass(frozen=True)
class Scene:
    """Walking users with the paper's gains, repeated as often as needed, at its SNR."""

    n_antennas: int = PAPER_ANTENNAS
    n_users: int = PAPER_GAINS.size
    frame: FrameFormat = PAPER_FRAME
    hopping: bool = False

    @cached_property
    def plan(self) -> PilotPlan:
        gains, noise_var = np.resize(PAPER_GAINS, self.n_users), 10 ** (-PAPER_SNR_DB / 10)
        return design_pilots(gains, self.frame.n_pilots, noise_var, hopping=self.hopping)

    @cached_property
    def samples(self) -> np.ndarray:
        """(F, M, n_samples). They can be played in a loop: the channel runs forth and back."""
        plan, frame, n_antennas = self.plan, self.frame, check_antennas(self.n_antennas, self.frame)
        fitting = min(SCENE_BYTES // (8 * n_antennas * frame.n_samples), 256)
        count = max(fitting // plan.period, 1) * plan.period
        steps = np.arange(count)
        h = TimeVaryingFading(plan.gains, n_antennas, WALKING).draw(count // 2 + 1)
        symbols = Pattern(frame, plan.n_users, "uplink", "qpsk", 0).symbols
        symbols = symbols[steps % len(symbols)]
        sent = [uplink_frames(plan, frame, k, 0, symbols[:, k]) for k in range(plan.n_users)]
        h, noise = h[np.minimum(steps, count - steps)], generator(0, Stream.BENCH_NOISE)
        return with_noise(h @ np.stack(sent, axis=1), plan.noise_var, noise)

    @property
    def operations(self) -> float:
        """Real floating-point operations in a frame's LMMSE estimate and MMSE detection."""
        m, k, n, t = self.n_antennas, self.n_users, self.frame.n_pilots, self.frame.n_uplink
        return 8.0 * self.frame.n_carriers * k * (m * (n + k + t) + k * (k + min(m, t)))

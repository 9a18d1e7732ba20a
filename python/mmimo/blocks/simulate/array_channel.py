"""The air between K users and M antennas."""

import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmimo.blocks.base.buffers import SAMPLES
from mmimo.blocks.base.hierarchy import Hierarchy
from mmimo.blocks.simulate.air import channel_fading, channel_mixer
from mmimo.blocks.streams.frame_ports import channel_port
from mmimo.channels import ChainMismatch, Fading
from mmimo.channels.front_end import FrontEnd
from mmimo.channels.mismatch import checked_mismatch
from mmimo.channels.models import make_fading
from mmimo.channels.propagation import MAX_DELAY, Propagation, per_user, tap_powers
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_FRAME_INDEX
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.setting import check_antennas, check_plan_fits

TAP_SEED_STEP = 0x9E3779B97F4A7C15
UPLINK_NOISE = 0


class array_channel(Hierarchy):
    """Y = H X^H + noise, frame by frame. K sample streams in; M out, then the true H (optional).

    Args:
        model: "rayleigh", new in each frame; "time_varying", with ``doppler`` in cycles per frame;
            "scattering", with ``spread_deg``; "file", which plays the ``.npz`` at ``path`` once;
            or a ``Fading`` of your own.
        gains, noise_var: the true ones; by default the plan's.
        n_frames: after which the flowgraph ends; 0 for no end.
        multipath: the linear powers of independently fading taps, one sample apart.
        delays: of each user, in samples; fractions too.
        frequency_offsets: of each user, in Hz. They need a ``sample_rate``.
        antenna_phases: of each antenna, in radians.
        mismatch: the station's receive chains, as a ``ChainMismatch``.
        bits, full_scale: the converters' resolution, and where they clip.
        sample_rate: in Hz. With it the streams carry ``rx_time`` and ``rx_rate`` tags.
    """

    def __init__(
        self,
        plan: PilotPlan,
        frame: FrameFormat,
        n_antennas: int,
        model: str | Fading = "rayleigh",
        *,
        seed: int = 0,
        gains: ArrayLike | None = None,
        noise_var: float | None = None,
        n_frames: int = 0,
        doppler: ArrayLike = 0.01,
        spread_deg: float = 10.0,
        path: str | os.PathLike[str] | None = None,
        multipath: ArrayLike | None = None,
        delays: ArrayLike = 0.0,
        frequency_offsets: ArrayLike = 0.0,
        antenna_phases: ArrayLike = 0.0,
        mismatch: ChainMismatch | None = None,
        bits: int | None = None,
        full_scale: float | None = None,
        sample_rate: float | None = None,
    ) -> None:
        check_plan_fits(plan, frame)
        n_antennas, n_users = check_antennas(n_antennas, frame), plan.n_users
        gains = checks.levels(
            "gains", plan.gains if gains is None else gains, n_users, broadcast=True
        )
        n_frames = checks.integer("n_frames", n_frames, 0, MAX_FRAME_INDEX) or MAX_FRAME_INDEX
        rate = None if sample_rate is None else checks.level("sample_rate", sample_rate)
        powers = tap_powers(multipath)
        lags = np.union1d([0], np.flatnonzero(powers))
        options = {"doppler": doppler, "spread_deg": spread_deg, "path": path}
        fadings = _fadings(model, gains, n_antennas, len(lags), checks.seed(seed), options)
        propagation = Propagation(
            frame,
            lags,
            per_user("delays", delays, n_users, 0, MAX_DELAY),
            _cycles_per_sample(frequency_offsets, n_users, rate),
        )
        noise_var = plan.noise_var if noise_var is None else noise_var
        front_end = FrontEnd(noise_var, seed, UPLINK_NOISE, bits, full_scale)
        phases = per_user("antenna_phases", antenna_phases, n_antennas, -1e6, 1e6)
        chains = np.exp(1j * phases) * checked_mismatch(mismatch, n_antennas).receive
        factors = np.multiply.outer(np.outer(chains, np.sqrt(powers[lags])), np.ones(n_users))

        outputs = [SAMPLES] * n_antennas + [channel_port(frame, n_antennas, n_users)]
        super().__init__([SAMPLES] * n_users, outputs)
        self._front_end, self._gains, self._factors = front_end, fadings[0].gains, factors
        n_frames = min(n_frames, fadings[0].n_frames or n_frames)
        self._fading = channel_fading(frame, fadings, factors.astype("c8"), propagation, n_frames)
        mixer = channel_mixer(frame, factors.shape, propagation, front_end, rate)
        for user in range(n_users):
            self.connect((self, user), (self._fading, user))
            self.connect((self, user), (mixer, user))
        self.connect(self._fading, (mixer, n_users))
        for antenna in range(n_antennas):
            self.connect((mixer, antenna), (self, antenna))
        self.connect((self._fading, 1), (self, n_antennas))
        self.share_status(self._fading, mixer)
        self._overflows = None if rate is None else mixer.overflows

    def drop_frames(self, count: int, start_frame: int = 0) -> None:
        """An overflow: so many frames vanish from that frame on, or at once if it has passed."""
        start = checks.integer("start_frame", start_frame, 0, MAX_FRAME_INDEX)
        if count := checks.integer("count", count, 0, MAX_FRAME_INDEX):
            if self._overflows is None:
                raise InputError("only time tags show a gap, so drop_frames needs a sample_rate")
            self._overflows.append((start, count))

    def set_noise_var(self, noise_var: float) -> None:
        self._front_end.set_noise_var(noise_var)

    def set_gains(self, gains: ArrayLike, start_frame: int = 0) -> None:
        """Changes the true gains from that frame on, or at once if it has passed."""
        wanted = checks.levels("gains", gains, self._gains.size, broadcast=True)
        start = checks.integer("start_frame", start_frame, 0, MAX_FRAME_INDEX)
        factors = (self._factors * np.sqrt(wanted / self._gains)).astype(np.complex64)
        earlier = [change for change in self._fading.factors if change[0] < start]
        self._fading.factors = [*earlier, (start, factors)]


def _fadings(
    model: str | Fading,
    gains: np.ndarray,
    n_antennas: int,
    n_taps: int,
    seed: int,
    options: dict[str, Any],
) -> list[Fading]:
    if n_taps > 1 and (isinstance(model, Fading) or model == "file"):
        raise InputError("multipath needs a built-in model: a file or a Fading has only one tap")
    if isinstance(model, Fading):
        fadings = [model]
    else:
        seeds = [(seed + tap * TAP_SEED_STEP) % (1 << 64) for tap in range(n_taps)]
        fadings = [make_fading(model, gains, n_antennas, seed=own, **options) for own in seeds]
    shape = fadings[0].n_antennas, fadings[0].gains.size
    if shape != (n_antennas, gains.size):
        raise InputError(
            f"the channel has {shape[0]} antennas and {shape[1]} users, but n_antennas is "
            f"{n_antennas} and the plan has {gains.size} users"
        )
    return fadings


def _cycles_per_sample(offsets: ArrayLike, n_users: int, rate: float | None) -> np.ndarray:
    if rate is not None:
        return per_user("frequency_offsets", offsets, n_users, -rate / 2, rate / 2) / rate
    if checks.numeric_array("frequency_offsets", offsets, "iuf").any():
        raise InputError("frequency_offsets are in Hz, so they need a sample_rate")
    return np.zeros(n_users)

"""The air between K users and M antennas."""

import os

from numpy.typing import ArrayLike

from mmimo.blocks.base.hierarchy import Hierarchy
from mmimo.blocks.base.wires import OneWire, antenna_ports, user_ports
from mmimo.blocks.simulate.air import channel_at_downlink, channel_fading, channel_mixer
from mmimo.blocks.streams.frame_ports import channel_port
from mmimo.channels import ChainMismatch, Fading, Impairments
from mmimo.channels.air import Air
from mmimo.channels.clustered import DELAY_SPREAD
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_FRAME_INDEX
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan


class array_channel(Hierarchy):
    """Y = H X^H + noise, frame by frame. K sample streams in; M out, then the true H (optional).

    Args:
        model: "rayleigh", new in each frame; "time_varying", with ``doppler`` in cycles per frame;
            "scattering", with ``spread_deg``; "clustered", which is wideband and takes both,
            ``delay_spread`` in seconds and ``array_shape``; "file", which plays the channel file
            at ``path`` once; or a ``Fading`` of your own.
        variable, axes: which of the file's arrays, and its axes; see ``load_channel``.
        gains, noise_var: the true ones; by default the plan's.
        n_frames: after which the flowgraph ends; 0 for no end.
        multipath: the linear powers of independently fading taps, one sample apart.
        delays: of each user, in samples; fractions and negative ones too.
        frequency_offsets: of each user, in Hz. They need a ``sample_rate``.
        antenna_phases: of each antenna, in radians.
        mismatch: the station's receive chains, as a ``ChainMismatch``.
        bits, full_scale: the converters' resolution, and where they clip.
        sample_rate: in Hz. With it the streams carry ``rx_time`` and ``rx_rate`` tags. It turns
            the paths' delays into samples; without it, subcarriers are taken as 15 kHz apart.
        ageing: whether paths also move within a frame. The true H is that of the pilots' middle.
        impairments: users' jitter, interference and faulty ports, as ``Impairments``.
        downlink_h: adds a last output, the H of the downlink's middle, for ``downlink_channel``.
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
        delay_spread: ArrayLike = DELAY_SPREAD,
        array_shape: tuple[int, int] | None = None,
        ageing: bool = True,
        impairments: Impairments | None = None,
        downlink_h: bool = False,
        variable: str | None = None,
        axes: str | None = None,
        one_wire: OneWire = False,
    ) -> None:
        n_frames = checks.integer("n_frames", n_frames, 0, MAX_FRAME_INDEX) or MAX_FRAME_INDEX
        air = Air(
            plan,
            frame,
            n_antennas,
            model,
            seed=seed,
            gains=gains,
            noise_var=noise_var,
            doppler=doppler,
            spread_deg=spread_deg,
            path=path,
            variable=variable,
            axes=axes,
            multipath=multipath,
            delays=delays,
            frequency_offsets=frequency_offsets,
            antenna_phases=antenna_phases,
            mismatch=mismatch,
            bits=bits,
            full_scale=full_scale,
            sample_rate=sample_rate,
            delay_spread=delay_spread,
            array_shape=array_shape,
            ageing=ageing,
            impairments=impairments,
        )
        n_antennas, _, n_users = air.medium.shape
        n_channels = 1 + checks.flag("downlink_h", downlink_h)
        outputs = antenna_ports(n_antennas, one_wire)
        outputs += [channel_port(frame, n_antennas, n_users)] * n_channels
        super().__init__(user_ports(n_users, one_wire), outputs)
        self._air = air
        self._fading = channel_fading(air, min(n_frames, air.medium.n_frames or n_frames), one_wire)
        mixer = channel_mixer(air, self._fading.ended, one_wire)
        for user in range(n_users):
            self.connect((self, user), (self._fading, user))
            self.connect((self, user), (mixer, user))
        self.connect(self._fading, (mixer, n_users))
        for antenna in range(n_antennas):
            self.connect((mixer, antenna), (self, antenna))
        self.connect((self._fading, 1), (self, n_antennas))
        if downlink_h:
            self.connect(self._fading, channel_at_downlink(air), (self, n_antennas + 1))
        self.share_status(self._fading, mixer)
        self._overflows = None if sample_rate is None else mixer.overflows

    def drop_frames(self, count: int, start_frame: int = 0) -> None:
        """An overflow: so many frames vanish from that frame on, or at once if it has passed."""
        start = checks.integer("start_frame", start_frame, 0, MAX_FRAME_INDEX)
        if count := checks.integer("count", count, 0, MAX_FRAME_INDEX):
            if self._overflows is None:
                raise InputError("only time tags show a gap, so drop_frames needs a sample_rate")
            self._overflows.append((start, count))

    def set_noise_var(self, noise_var: float) -> None:
        self._air.set_noise_var(noise_var)

    def set_gains(self, gains: ArrayLike, start_frame: int = 0) -> None:
        """Changes the true gains from that frame on, or at once if it has passed."""
        self._air.set_gains(gains, start_frame)

"""The 20 MHz frame of real-time testbeds, as samples to measure on."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mmimo.channels import ClusteredFading
from mmimo.channels.loading import load_channel
from mmimo.channels.paths import PathFading
from mmimo.core.checks import InputError
from mmimo.core.kernel import native
from mmimo.core.paper import PAPER_GAINS
from mmimo.core.randomness import Stream, generator
from mmimo.design import design_pilots
from mmimo.frame import FrameFormat
from mmimo.link.constellations import points
from mmimo.link.detection import as_batch
from mmimo.plan import PilotPlan
from mmimo.studies.bench.scene import WALKING
from mmimo.waveform.ofdm import modulate, subcarrier_bins

SPACING_HZ = 15e3
NOISE_VAR = 0.1
# As many as a hopping plan's period, so that they can be played in a loop.
LOOP_FRAMES = 16


class WideFrame(NamedTuple):
    """``h`` is (S, M, K), ``sent`` is (S, K, T), and ``samples`` is (M, n_samples)."""

    h: np.ndarray
    sent: np.ndarray
    samples: np.ndarray


@dataclass(frozen=True)
class WideScene:
    """Walking users with the paper's gains at 10 dB, who share one pilot symbol.

    The channel is applied to each subcarrier, and holds still within a frame.

    Attributes:
        channel_file: one with paths. None takes the built-in clustered channel.
    """

    n_antennas: int = 64
    n_users: int = 16
    n_uplink: int = 13
    hopping: bool = True
    channel_file: str | None = None
    n_frames: int = LOOP_FRAMES

    @cached_property
    def frame(self) -> FrameFormat:
        return FrameFormat(1, self.n_uplink, fft_size=2048, cp_len=144, n_subcarriers=1200)

    @cached_property
    def plan(self) -> PilotPlan:
        gains = PAPER_GAINS[: self.n_users]
        return design_pilots(gains, 1, NOISE_VAR, frame=self.frame, hopping=self.hopping)

    @cached_property
    def fading(self) -> PathFading:
        if self.channel_file is None:
            return ClusteredFading(self.plan.gains, self.n_antennas, doppler=WALKING)
        whole = load_channel(self.channel_file)
        enough = whole.n_antennas >= self.n_antennas and whole.gains.size >= self.n_users
        part = whole.part(self.n_antennas, self.plan.gains) if enough else None
        if not isinstance(part, PathFading):
            raise InputError(
                f"{self.channel_file} must hold the paths of at least {self.n_antennas} antennas "
                f"and {self.n_users} users"
            )
        return part

    @property
    def options(self) -> dict[str, Any]:
        """All that the estimator is told."""
        return {"array_shape": self.fading.array_shape}

    def frames(self, count: int, *, returning: bool = False) -> Iterator[WideFrame]:
        """With ``returning`` the channel runs forth and back."""
        plan, frame, rng = self.plan, self.frame, generator(0, Stream.BENCH_NOISE)
        hertz, amplitudes = SPACING_HZ * subcarrier_bins(frame), np.sqrt(plan.data_powers)
        self.fading.rewind()
        passed: list[np.ndarray] = []
        for index in range(count):
            turned = returning and index > count // 2
            h = passed[count - index] if turned else self.fading.draw_at(hertz, 1)[0]
            passed += [h] if returning else []
            sent = points("qpsk")[rng.integers(4, size=(*h.shape[::2], self.n_uplink))]
            parts = plan.pilots_at(index).conj().swapaxes(1, 2), sent * amplitudes[:, None]
            heard = np.empty((*h.shape[:2], 1 + self.n_uplink), np.complex64)
            native.multiply(h, as_batch(np.concatenate(parts, axis=2)), heard)
            samples = modulate(frame, heard[None])[0]
            native.add_noise(samples, np.sqrt(NOISE_VAR / 2), int(rng.integers(1 << 62)), 0)
            yield WideFrame(h, sent, samples)

    @cached_property
    def samples(self) -> np.ndarray:
        """(F, M, n_samples), which can be played in a loop."""
        samples = np.empty((self.n_frames, self.n_antennas, self.frame.n_samples), np.complex64)
        for row, made in zip(samples, self.frames(self.n_frames, returning=True), strict=True):
            row[...] = made.samples
        return samples

    @property
    def operations(self) -> float:
        """Real floating-point operations in a frame's FFTs and detection."""
        m, k, t, size = self.n_antennas, self.n_users, self.n_uplink, self.frame.fft_size or 1
        detection = 8.0 * self.frame.n_carriers * k * (m * (k / 2 + t) + k * (k / 3 + t))
        return detection + 5.0 * size * np.log2(size) * m * (1 + t)

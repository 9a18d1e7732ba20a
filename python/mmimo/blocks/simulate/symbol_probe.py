"""Measures received symbols against those of a ``symbol_source``."""

import numpy as np

from mmimo.blocks.base.buffers import Port
from mmimo.blocks.base.wires import OneWire, user_ports
from mmimo.blocks.streams.frame_block import FrameBlock
from mmimo.blocks.streams.frames import FrameReader
from mmimo.blocks.streams.sample_reader import SampleReader
from mmimo.core import checks
from mmimo.core.limits import MAX_FRAME_INDEX
from mmimo.frame import FrameFormat
from mmimo.link.patterns import Pattern


class symbol_probe(FrameBlock):
    """K symbol streams in; optionally each frame's measured SINR out, linear, (K,) float.

    Args:
        skip: frames with a lower index are left out of the averages.
        print_result: whether to print the averages when the flowgraph stops.

    Attributes:
        frames: how many frames are in the averages. Frames with a NaN are not.
        share: the part of the frame's time that this direction's data fills.
    """

    patience_seconds = None

    def __init__(
        self,
        frame: FrameFormat,
        n_users: int,
        direction: str = "uplink",
        constellation: str = "qpsk",
        *,
        seed: int = 0,
        skip: int = 0,
        print_result: bool = False,
        one_wire: OneWire = False,
    ) -> None:
        self._pattern = pattern = Pattern(frame, n_users, direction, constellation, seed)
        self._skip = checks.integer("skip", skip, 0, MAX_FRAME_INDEX)
        self.share = pattern.share
        self._direction, self._print_result = direction, print_result
        outputs = [Port((pattern.n_users,), np.float32)]
        super().__init__(user_ports(pattern.n_users, one_wire), outputs, min_outputs=0)
        self.reserve_input(pattern.length + 1)
        self.clear()

    def clear(self) -> None:
        """Starts the averages again."""
        self.frames = 0
        self._sums = np.zeros((3, self._pattern.n_users))
        self._sent = np.zeros(self._pattern.n_users)

    @property
    def bit_error_rates(self) -> np.ndarray:
        """Uncoded, of each user, (K,). Frames in which a user is idle do not count for it."""
        bits = self._pattern.length * self._pattern.bits_per_symbol
        return self._sums[0] / np.where(self._sent, self._sent * bits, np.nan)

    @property
    def bit_error_rate(self) -> float:
        bits = self._sent.sum() * self._pattern.length * self._pattern.bits_per_symbol
        return float(self._sums[0].sum() / (bits or np.nan))

    @property
    def sinr(self) -> np.ndarray:
        """One over each user's mean squared error, (K,)."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._sent / self._sums[1]

    @property
    def rates(self) -> np.ndarray:
        """Each user's mean log2(1 + SINR) of a frame, in bits per data symbol, (K,)."""
        return np.maximum(self._sums[2], 0) / (self.frames or np.nan)

    @property
    def spectral_efficiency(self) -> float:
        """The sum of ``rates`` times the data's share of the frame, in bit/s/Hz."""
        return float(self.rates.sum() * self.share)

    def make_readers(self, n_inputs: int) -> list[FrameReader]:
        return [SampleReader(self.gateway, range(n_inputs), self._pattern.length)]

    def begin(self) -> None:
        super().begin()
        self.clear()

    def end(self) -> None:
        if self._print_result:
            print(
                f"{self._direction}: bit error rate {self.bit_error_rate:.5f}, "
                f"{self.spectral_efficiency:.2f} bit/s/Hz over {self.frames} frames",
                flush=True,
            )

    def process_frames(
        self, first: int, inputs: list[np.ndarray], outputs: list[np.ndarray]
    ) -> None:
        scores = np.array(self._pattern.score(first, inputs[0]))
        sent = inputs[0][..., 0] != 0
        if outputs:
            outputs[0][...] = sent / np.maximum(scores[1], 1e-12)
        counted = np.isfinite(scores[1]).all(axis=1)
        counted[: max(self._skip - first, 0)] = False
        self._sums += (scores * sent)[:, counted].sum(axis=1)
        self._sent += sent[counted].sum(axis=0)
        self.frames += int(counted.sum())

"""Soundings in, a calibration out."""

import os

import numpy as np
import pmt

from mmimo.blocks.streams.calibration_message import calibration_message
from mmimo.blocks.streams.frame_block import FrameBlock
from mmimo.blocks.streams.frame_ports import pilots_port
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_FRAME_INDEX
from mmimo.files.text import path_name
from mmimo.frame import FrameFormat
from mmimo.link import Calibration, calibrate
from mmimo.setting import check_antennas

CALIBRATION = pmt.intern("calibration")


class reciprocity_calibrator(FrameBlock):
    """Averages the Y, (M, M), of ``n_frames`` frames of a ``sounding_plan``, and then ends.

    It publishes the result on ``calibration``, and saves it if there is a ``path``.

    Attributes:
        calibration: the result, or None until there is one.
    """

    def __init__(
        self,
        frame: FrameFormat,
        n_antennas: int,
        n_frames: int = 100,
        *,
        path: str | os.PathLike[str] | None = None,
    ) -> None:
        if check_antennas(n_antennas, frame) != frame.n_pilots:
            raise InputError(
                f"the frame's n_pilots is {frame.n_pilots}; soundings need one pilot symbol for "
                f"each of the {n_antennas} antennas"
            )
        self._n_frames = checks.integer("n_frames", n_frames, 1, MAX_FRAME_INDEX)
        self._path = None if path is None else path_name(path)
        self._soundings = pilots_port(frame, frame.n_pilots)
        super().__init__([self._soundings], [])
        self.gateway.message_port_register_out(CALIBRATION)
        self.calibration: Calibration | None = None

    def begin(self) -> None:
        super().begin()
        self.retuned()

    def retuned(self) -> None:
        """A retune gives each chain a new phase."""
        self._sum = np.zeros(self._soundings.shape, complex)
        self._left = self._n_frames

    def end(self) -> None:
        if self._left:
            text = "the soundings ended too early, so there is no calibration"
            self.report("too_few_frames", "warning", text, count=self._left)

    def limit(self, first: int, count: int) -> int:
        return min(count, self._left)

    def process_frames(
        self, first: int, inputs: list[np.ndarray], outputs: list[np.ndarray]
    ) -> None:
        # An antenna that sends deafens itself, so what it hears then does not matter.
        heard = np.where(np.eye(self._sum.shape[-1], dtype=bool), 0, inputs[0])
        whole = np.isfinite(heard).reshape(len(heard), -1).all(axis=1)
        self._sum += heard[whole].sum(axis=0)
        self._left -= int(whole.sum())
        if not self._left:
            self.calibration = calibrate(self._sum)
            self.gateway.message_port_pub(CALIBRATION, calibration_message(self.calibration))
            if self._path is not None:
                self.calibration.save(self._path)
            self.finish()

"""Saves a live run's channel estimates as ``mmimo estimate`` saves a recording's."""

import contextlib
import os
from pathlib import Path

import numpy as np

from mmimo.blocks.streams.frame_block import FrameBlock
from mmimo.blocks.streams.frame_ports import channel_port
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_FRAME_INDEX
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.recordings.npy_writer import NpyWriter
from mmimo.setting import check_antennas, check_plan_fits


class _LiveWriter(NpyWriter):
    def append(self, rows: np.ndarray) -> None:
        """Keeps the header current, so that the file opens even if the process is killed."""
        super().append(rows)
        os.pwrite(self._file.fileno(), self._header(), 0)


class estimate_sink(FrameBlock):
    """Writes H to ``path`` as (frames, [subcarriers,] M, K), and each row's frame index beside it.

    H.npy gets H.frames.npy. Files of those names are replaced when the first frame comes.
    A flowgraph that is started again adds to them.

    Args:
        n_frames: it ends after so many frames; 0 for no end.
    """

    def __init__(
        self,
        plan: PilotPlan,
        frame: FrameFormat,
        n_antennas: int,
        path: str | os.PathLike[str],
        *,
        n_frames: int = 0,
    ) -> None:
        check_plan_fits(plan, frame)
        port = channel_port(frame, check_antennas(n_antennas, frame), plan.n_users)
        if not isinstance(path, (str, os.PathLike)) or not os.fspath(path):
            raise InputError(f"path is {checks.shown(path)}; it must name a file")
        name = os.fspath(path)
        names = [name, name.removesuffix(".npy") + ".frames.npy"]
        for target in map(Path, names):
            if not target.parent.is_dir() or (target.exists() and not target.is_file()):
                raise InputError(f"{target} must be a plain file in a folder that exists")
        super().__init__([port], [])
        self._names = names
        self._n_frames = checks.integer("n_frames", n_frames, 0, MAX_FRAME_INDEX) or MAX_FRAME_INDEX
        self._files = contextlib.ExitStack()
        self._writers: list[NpyWriter] = []

    def begin(self) -> None:
        super().begin()
        self._left = self._n_frames

    def limit(self, first: int, count: int) -> int:
        return min(count, self._left)

    def process_frames(
        self, first: int, inputs: list[np.ndarray], outputs: list[np.ndarray]
    ) -> None:
        columns = [inputs[0], np.arange(len(inputs[0]), dtype=np.uint64) + np.uint64(first)]
        if not self._writers:
            for name, rows in zip(self._names, columns, strict=True):
                file = self._files.enter_context(Path(name).open("wb"))  # noqa: SIM115
                self._writers.append(_LiveWriter(file, name, rows.shape[1:], rows.dtype))
        for writer, rows in zip(self._writers, columns, strict=True):
            writer.append(rows)
        self._left -= len(inputs[0])
        if not self._left:
            self.finish()

    def __del__(self) -> None:
        super().__del__()
        if "_files" in vars(self):
            self._files.close()

"""The taps of consecutive frames, gathered so that the frames can be detected together."""

import numpy as np

from mmimo.estimation.wideband.estimator import Taps
from mmimo.waveform.delay_taps import Channel, DelayTaps


class TapRuns:
    """Takes ``n_frames`` frames. A new run begins where the number of taps changes."""

    def __init__(self, n_frames: int) -> None:
        self._left = n_frames
        # The values, (any, K, M, W), and each frame's first taps and error variance.
        self._runs: list[tuple[np.ndarray, list[list[int]], list[np.ndarray]]] = []
        self._offered: np.ndarray | None = None

    def room(self, shape: tuple[int, ...]) -> np.ndarray:
        """Where the next frame's values will lie. An estimator that fills it saves their copy."""
        if not self._runs or self._runs[-1][0].shape[1:] != shape:
            self._runs.append((np.empty((self._left, *shape), np.complex64), [], []))
        values, firsts, _ = self._runs[-1]
        room: np.ndarray = values[len(firsts)]
        self._offered = room
        return room

    def add(self, taps: Taps) -> None:
        if taps.values is not self._offered:
            self.room(taps.values.shape)[...] = taps.values
        _, firsts, errors = self._runs[-1]
        firsts.append(taps.first.tolist())
        errors.append(taps.error_var)
        self._left -= 1

    def channels(self, grid: int, n_carriers: int) -> list[tuple[Channel, np.ndarray]]:
        """Each run's channel, and its error variance, (F, S, K)."""
        return [
            (DelayTaps(values[: len(firsts)], np.array(firsts), grid, n_carriers), np.array(errors))
            for values, firsts, errors in self._runs
        ]

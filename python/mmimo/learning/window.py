"""The latest frames' statistics, from which gains and noise are followed."""

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from mmimo.core import checks
from mmimo.core.limits import MIN_LEVEL
from mmimo.learning.fit import GainFit
from mmimo.learning.gains import fit_statistics, statistics_of
from mmimo.plan import PilotPlan

N_PARTS = 8
MAX_WINDOW = 1 << 20
# A gain has jumped if the newest part differs by this factor, and by this many deviations.
JUMP_FACTOR, JUMP_DEVIATIONS = 2.0, 5.0


class Part(NamedTuple):
    """``sums`` and ``n_rows`` are those of ``statistics_of``."""

    number: int
    sums: np.ndarray
    n_rows: Any


class Measurement(NamedTuple):
    """``first_part`` is the number of the oldest part that it rests on."""

    fit: GainFit
    noise_var: float
    n_parts: int
    first_part: int


class Snapshot(NamedTuple):
    """A copy of a window, which another thread may work on."""

    plan: PilotPlan
    parts: tuple[Part, ...]
    noise_var: float

    def measure(self) -> Measurement:
        """From the parts since the last jump of a gain."""
        newest = self._over(self.parts[-1:])

        def differs(index: int) -> bool:
            old, new = self._over(self.parts[index : index + 1]).fit, newest.fit
            low, high = np.minimum(new.gains, old.gains), np.maximum(new.gains, old.gains)
            doubt = JUMP_DEVIATIONS * np.hypot(new.deviation, old.deviation)
            return bool(((high > JUMP_FACTOR * low) & (high - low > doubt)).any())

        if len(self.parts) == 1:
            return newest
        if not differs(0):
            return self._over(self.parts)
        before = next(index for index in range(len(self.parts) - 2, -1, -1) if differs(index))
        # The jump may lie inside the next part, so later measurements do without that one too.
        if later := self.parts[before + 2 :]:
            return self._over(later)
        return newest._replace(first_part=newest.first_part + 1)

    def _over(self, parts: tuple[Part, ...]) -> Measurement:
        sums = np.sum([part.sums for part in parts], axis=0)
        fit = fit_statistics(sums, sum(part.n_rows for part in parts), self.plan, self.noise_var)
        return Measurement(fit, self.noise_var, len(parts), parts[0].number)


class Window:
    """The last ``n_frames`` frames under one plan, in eight parts."""

    def __init__(self, plan: PilotPlan, n_frames: int) -> None:
        self._part_frames = -(-checks.integer("window", n_frames, N_PARTS, MAX_WINDOW) // N_PARTS)
        self._parts: deque[Part] = deque(maxlen=N_PARTS)
        self._noise: deque[float] = deque(maxlen=self._part_frames)
        self._number = 0
        self.restart(plan)

    def restart(self, plan: PilotPlan) -> None:
        self.plan = plan
        self._parts.clear()
        self._open_part()

    def _open_part(self) -> None:
        self._number += 1
        self._sums: Any = 0
        self._n_rows: Any = 0
        self.room = self._part_frames

    def add(self, first: int, Y: np.ndarray) -> bool:
        """Takes at most ``room`` frames. Returns whether they complete a part."""
        sums, n_rows = statistics_of(Y, self.plan, first)
        self._sums += sums
        self._n_rows += n_rows
        self.room -= len(Y)
        if self.room:
            return False
        usable = bool(np.any(self._n_rows))
        if usable:
            self._parts.append(Part(self._number, self._sums, self._n_rows))
        self._open_part()
        return usable

    def add_noise(self, variances: np.ndarray) -> None:
        self._noise.extend(variances[np.isfinite(variances)].tolist())

    def drop_before(self, first_part: int) -> None:
        while self._parts and self._parts[0].number < first_part:
            self._parts.popleft()

    def snapshot(self) -> Snapshot:
        """Without noise measurements, the noise is the plan's."""
        noise_var = max(float(np.mean([*self._noise])), MIN_LEVEL) if self._noise else None
        return Snapshot(self.plan, tuple(self._parts), noise_var or self.plan.noise_var)

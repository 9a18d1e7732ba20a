"""The interface that every estimator has."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_ANTENNAS, MAX_FRAME_INDEX
from mmimo.plan import PilotPlan
from mmimo.setting import check_replaces


class Estimate(NamedTuple):
    """``h`` is (F, M, K) complex64. ``error_var`` is (F, K) float32: E|h - true h|^2 per antenna.

    With OFDM both have a subcarrier axis behind the frame axis.
    """

    h: np.ndarray
    error_var: np.ndarray


class Estimator(ABC):
    """Turns received pilots into channels. It keeps its state from call to call.

    A subclass declares what it can do, and blocks and commands go by that alone.

    Attributes:
        has_memory: earlier frames count towards the channel, and ``predict`` looks ahead.
        full_rank: it can give more independent columns of H than there are pilot symbols,
            as zero forcing needs.
        needs_hopping: its memory separates users who share pilots only if those hop.
        uses_data: it needs the received uplink data.
        live: set it, and a model that is learned in the background is not waited for. Results
            then depend on timing, but only from the first update that is missed.
        wideband: it serves wideband plans, and no others.
    """

    has_memory: ClassVar[bool] = False
    full_rank: ClassVar[bool] = True
    needs_hopping: ClassVar[bool] = False
    uses_data: ClassVar[bool] = False
    wideband: ClassVar[bool] = False

    def __init__(self, plan: PilotPlan, n_antennas: int) -> None:
        checks.instance("plan", plan, PilotPlan)
        if plan.wideband != self.wideband:
            kind = "wideband" if plan.wideband else "not wideband"
            raise InputError(f"the plan is {kind}, which {type(self).__name__} cannot serve")
        self._adopt(plan)
        self.n_antennas = checks.integer("n_antennas", n_antennas, 1, MAX_ANTENNAS)
        self.live = False
        self._next_frame = 0
        self._has_carriers = False

    def estimate(
        self,
        Y: ArrayLike,
        first_frame: int | None = None,
        data: ArrayLike | None = None,
        *,
        out: np.ndarray | None = None,
    ) -> Estimate:
        """Estimates F consecutive frames.

        Args:
            Y: received pilots, (F, M, N), or (F, S, M, N) with S subcarriers.
            first_frame: the index of ``Y[0]``. None goes on from the last call, starting at 0.
            data: the received uplink data, (F, M, T) or (F, S, M, T), for methods that use it.
            out: a C-ordered complex64 array to hold ``h``, which saves allocating one.
        """
        pilots = self._checked_pilots(Y)
        if first_frame is None:
            first_frame = self._next_frame
        first_frame = checks.integer("first_frame", first_frame, 0, MAX_FRAME_INDEX)
        samples = self._checked_data(data, pilots.shape) if self.uses_data else None
        shape = (*pilots.shape[:-1], self.plan.n_users)
        h = np.empty(shape, np.complex64) if out is None else _checked_out(out, shape)
        error_var = np.empty((*shape[:-2], shape[-1]), np.float32)
        self._has_carriers = pilots.ndim == 4
        if h.size and self._has_carriers:
            self._estimate(pilots, first_frame, samples, h, error_var)
        elif h.size:
            samples = None if samples is None else samples[:, None]
            self._estimate(pilots[:, None], first_frame, samples, h[:, None], error_var[:, None])
        self._next_frame = first_frame + len(pilots)
        return Estimate(h, error_var)

    def predict(self, frames_ahead: float) -> Estimate:
        """The channel ``frames_ahead`` after the last frame's pilots, if ``has_memory``."""
        raise InputError("this estimator has no memory to predict from; use 'auto'")

    def set_plan(self, plan: PilotPlan) -> None:
        """Uses other pilots, of the same N and K, from the next frame on."""
        check_replaces(plan, self.plan)
        self._adopt(plan)

    def take_missed_updates(self) -> int:
        """How many learned models have come late since the last call. None do unless ``live``."""
        return 0

    def reset(self) -> None:  # noqa: B027
        """Forgets the channel, as after a retune. The frame count goes on."""

    @abstractmethod
    def _estimate(
        self,
        Y: np.ndarray,
        first_frame: int,
        data: np.ndarray | None,
        h: np.ndarray,
        error_var: np.ndarray,
    ) -> None:
        """Fills ``h`` (F, S, M, K) and ``error_var`` (F, S, K) from ``Y`` (F, S, M, N).

        All are C-ordered. S is 1 without OFDM.
        """

    def _adopt(self, plan: PilotPlan) -> None:
        self.plan = plan
        # Samples this far above what the plan expects are taken for a fault, as a NaN is.
        self._fault_level = 1e5 * math.sqrt(plan.gains @ plan.powers + plan.noise_var)

    def _checked_pilots(self, Y: ArrayLike) -> np.ndarray:
        array = checks.numeric_array("Y", Y)
        inner = (self.n_antennas, self.plan.n_pilots)
        if array.ndim not in (3, 4) or array.shape[-2:] != inner:
            raise InputError(
                f"Y has shape {array.shape}; it must be (frames, {inner[0]}, {inner[1]}), "
                f"or (frames, subcarriers, {inner[0]}, {inner[1]}) with OFDM"
            )
        return np.ascontiguousarray(array, dtype=np.complex64)

    def _checked_data(self, data: ArrayLike | None, shape: tuple[int, ...]) -> np.ndarray:
        if data is None:
            raise InputError("data is None; this estimator needs the received uplink data")
        array = checks.numeric_array("data", data)
        if array.shape[:-1] != shape[:-1] or array.shape[-1] == 0:
            wanted = ", ".join(map(str, shape[:-1]))
            raise InputError(f"data has shape {array.shape}; it must be ({wanted}, symbols)")
        return np.ascontiguousarray(array, dtype=np.complex64)


def _checked_out(out: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    checks.instance("out", out, np.ndarray)
    if out.shape != shape or out.dtype != np.complex64 or not out.flags.c_contiguous:
        raise InputError(f"out is {out.dtype} {out.shape}; it must be C-ordered complex64 {shape}")
    return out

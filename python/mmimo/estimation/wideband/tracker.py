"""One frame after another: predict the taps, align them, solve, update, and now and then learn."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mmimo.core.band import Band
from mmimo.core.delay_profiles import default_paths, leakage_reach, on_grid
from mmimo.core.kernel import native
from mmimo.estimation.adaptive.model import state_predictor
from mmimo.estimation.wideband.alignment import Alignment
from mmimo.estimation.wideband.changes import ABSENT_SHARE, solve_through_changes, user_limits
from mmimo.estimation.wideband.circles import Circles, Innovations, tap_shape
from mmimo.estimation.wideband.edges import Edges
from mmimo.estimation.wideband.estimator import Room, Taps, expected_amplitude
from mmimo.estimation.wideband.learner import Learner
from mmimo.estimation.wideband.overlap import is_crowded
from mmimo.estimation.wideband.state import TINY, TapState
from mmimo.plan import PilotPlan

# Weak echoes are followed up to so many prefixes late.
REACH = 1.25
# This share of each user's prior ignores the plan's profile, in case that is wrong.
DOUBT = 0.003
# A new plan keeps the filters unless more than this share of a profile lies outside their taps.
MOST_OUTSIDE = 0.03
# After a longer gap, in frames, nothing of the channel is left.
LONGEST_GAP = 1 << 20


def _any_channel(band: Band) -> tuple[int, np.ndarray]:
    """The first tap and the powers, (1, taps), of a profile that allows for any channel."""
    return _broad_profile(band.fft_size, band.cp_len, band.grid, band.n_subcarriers)


@lru_cache(maxsize=16)  # it takes as long as several frames
def _broad_profile(
    fft_size: int, cp_len: int, grid: int, n_subcarriers: int
) -> tuple[int, np.ndarray]:
    paths = default_paths(min(int(REACH * cp_len), fft_size))
    return on_grid(*paths, fft_size, grid, n_subcarriers)


def window_of(band: Band) -> range:
    """The taps that are followed for each user at the start."""
    first, powers = _any_channel(band)
    begin = min(first, band.first_tap)
    end = max(first + powers.shape[1], band.first_tap + band.profiles.shape[1])
    return range(begin, min(end, begin + band.grid))


class Hops(NamedTuple):
    """The plan's P hops, as the kernel's ``TapHops`` has them. Each field is (P, K)."""

    codes: np.ndarray
    shifts: np.ndarray
    sent: np.ndarray
    to_channel: np.ndarray

    @classmethod
    def of(cls, plan: PilotPlan, unit: float) -> "Hops":
        assert plan.band is not None
        sent = np.ascontiguousarray(np.sqrt(plan.powers) * plan.rotations.conj())
        to_channel = (plan.active * unit / sent).astype(np.complex64)
        return cls(plan.band.codes.copy(), plan.band.shifts.copy(), sent, to_channel)


class TapTracker:
    """The state of ``auto`` from one reset to the next.

    Give each frame to ``take_pilots``, and then ``follow`` it or ``coast``. The work of a usual
    frame is all the kernel's, which finds its arrays in the public attributes; see tap_tracker.h.

    Args:
        unit: the received amplitude, which stands for the plan's ``expected_amplitude``.
    """

    def __init__(self, plan: PilotPlan, array_shape: tuple[int, int], unit: float) -> None:
        assert plan.band is not None
        self._plan, self._band, self.array_shape, self._unit = plan, plan.band, array_shape, unit
        self._window, self._planned_amplitude = window_of(plan.band), expected_amplitude(plan)
        shape = tap_shape(array_shape[0] * array_shape[1], plan.n_users, len(self._window))
        self.state, self.innovations = TapState(shape), Innovations(shape)
        self.circles = Circles(plan.band, shape[0], plan.n_pilots)
        self.learner = Learner(self.state, self._take_profiles())
        self.edges = Edges(plan.band.n_subcarriers, plan.n_users)
        self.learner.scale_noise(plan.noise_var / (self._planned_amplitude**2 * plan.band.grid))
        self.alignment = Alignment(plan.n_users, self._window.start)
        self.taps = np.zeros((plan.n_users, shape[0], shape[2]), np.complex64)
        self.sent = np.ones(plan.n_users, complex)  # the pilots' factors in the last frame
        self._last: tuple[int, Taps] | None = None
        self.amplitude = unit
        self._n_rows = plan.band.n_subcarriers * shape[0]
        self._bind()

    def _bind(self) -> None:
        """Gives the kernel the plan and the arrays."""
        plan, band = self._plan, self._band
        self.hops, self.limits = (
            Hops.of(plan, self._unit),
            user_limits(self.learner, self.innovations),
        )
        self._period = plan.period
        self.edges.idle[:] = plan.gains * ~plan.active
        self._aligns = not is_crowded(plan)  # or a user would be matched to its neighbours
        self._kernel = native.TapTracker(self, leakage_reach(band.grid, band.n_subcarriers))

    def __getstate__(self) -> dict[str, Any]:
        self._kernel.catch_up()
        return {name: value for name, value in vars(self).items() if name != "_kernel"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._bind()

    def _take_profiles(self) -> np.ndarray:
        """Sets where changes are watched for, and returns the prior powers, (K, W)."""
        plan, band = self._plan, self._band
        circle, (first, broad) = np.zeros((plan.n_users, band.grid)), _any_channel(band)
        for start, powers in (
            (band.first_tap, (1 - DOUBT) * band.profiles),
            (first, DOUBT * broad),
        ):
            circle[:, (start + np.arange(powers.shape[1])) % band.grid] += powers
        self.innovations.watch_for(circle[:, np.mod(self._window, band.grid)])
        energies = plan.gains * plan.powers * plan.active / self._planned_amplitude**2
        return (self.innovations.watch * energies[:, None]).astype(np.float32)

    def take_plan(self, plan: PilotPlan) -> bool:
        """Keeps what is known of the channels. False if the plan's taps lie elsewhere."""
        old, band = self._plan, plan.band
        assert band is not None
        inside = np.isin(band.first_tap + np.arange(band.profiles.shape[1]), self._window)
        if band.grid != self._band.grid or (band.profiles @ ~inside).max() > MOST_OUTSIDE:
            return False
        self._kernel.catch_up()
        self._plan, self._band = plan, band
        self.state.scale(plan.powers != old.powers, plan.powers / old.powers)
        self.learner.set_prior(self._take_profiles())
        if (switched := plan.active != old.active).any():
            self.learner.restart(switched)
            self.alignment.restart(switched)
            self.amplitude = self._unit * expected_amplitude(plan) / self._planned_amplitude
        self._bind()
        return True

    def take_pilots(self, Y: np.ndarray) -> float:
        """``Y`` is (S, M, N). Returns the root of its mean energy on a subcarrier and antenna."""
        return (self.circles.fill(Y, self._unit, self.array_shape) / self._n_rows) ** 0.5

    def follow(self, frame_index: int, room: Room | None = None) -> Taps:
        learner, last = self.learner, self._last
        gap = 0 if last is None else frame_index - last[0]
        if last is not None and (gap != 1 or learner.due):
            gap = self._prepare(gap)
        dynamics = learner.speeds.next_frame if gap < 2 else learner.speeds.dynamics(gap)
        hop, anchoring = frame_index % self._period, learner.anchoring(gap)
        values = room(self.taps.shape) if room else self.taps
        error_var = self._kernel.follow(
            hop, gap, dynamics, self._aligns, last and anchoring, values
        )
        if error_var is None:
            self._fit_model(hop)
            anchoring = learner.anchoring(gap)
            error_var = self._kernel.conclude(anchoring, values)
        learner.count_frame(*anchoring)
        taps = Taps(values, self.alignment.first_taps, error_var)
        self._last = frame_index, taps
        return taps

    def _fit_model(self, hop: int) -> None:
        """To a frame that is the first, or a surprise."""
        kernel, learner = self._kernel, self.learner
        self.alignment.forget(solve_through_changes(learner, self.innovations, kernel))
        if self._last is None:
            learner.fit_first_frame(self._plan, self.circles, self.innovations, kernel.solve)
            self.edges.update(self._band, self.state, self.circles, 0)
            if self._take_stock():
                kernel.follow(hop, 0, learner.speeds.next_frame, False, None, self.taps)

    def _prepare(self, gap: int) -> int:
        """Learns if that is due. Returns ``gap``, the frames passed, or 0 if nothing is kept."""
        learner = self.learner
        if learner.due:
            self._kernel.catch_up()
            learner.update(self._plan, self.circles)
            self.edges.update(self._band, self.state, self.circles, learner.age)
            self._take_stock()
        if 0 < gap <= LONGEST_GAP:
            return gap
        self._kernel.catch_up()
        learner.forget(np.ones(self._plan.n_users, bool))
        return 0

    def _take_stock(self) -> bool:
        """Notes the received amplitude. Moves the windows of users that near their ends, if any."""
        state, band = self.state, self._band
        totals = np.cumsum(state.power.mean(axis=0), axis=1)
        noise = state.noise.mean() * band.grid * self._plan.n_pilots
        self.amplitude = self._unit * float(np.sqrt(totals[:, -1].sum() + noise))
        squares = np.einsum("mkd,mkd->k", state.power, state.power) + TINY
        self.alignment.set_diversities((totals[:, -1] * len(state.noise)) ** 2 / squares)
        present = totals[:, -1] > ABSENT_SHARE * self.learner.prior.sum(axis=1)
        middles, n_taps = np.argmax(totals > totals[:, -1:] / 2, axis=1), len(self._window)
        margin = min(leakage_reach(band.grid, band.n_subcarriers), n_taps // 4)
        astray = (middles < margin // 2) | (middles >= n_taps - margin // 2)
        for user in np.flatnonzero(present & astray):
            taps = int(middles[user] - np.clip(middles[user], margin, n_taps - margin))
            state.slide(user, taps)
            self.alignment.first_taps[user] += taps
        return bool((present & astray).any())

    def coast(self, frame_index: int) -> Taps:
        """The prediction for a frame whose samples are of no use. It then counts as lost."""
        gap = -1 if self._last is None else frame_index - self._last[0]
        return self.predict(gap if 0 < gap < LONGEST_GAP else LONGEST_GAP)

    def predict(self, frames_ahead: float) -> Taps:
        self._kernel.catch_up()
        state, speeds = self.state, self.learner.speeds
        weights = state_predictor(speeds.log_poles, frames_ahead)
        turns = np.exp(1j * self.alignment.rotation * frames_ahead)
        fresh = 1 - speeds.steady * (weights**2).sum(axis=1)
        by_level, by_slope = weights.T[..., None].astype(np.float32)
        variance = by_level**2 * state.level_var + by_slope**2 * state.slope_var
        variance += 2 * by_level * by_slope * state.cross_var
        held = self._last[1] if self._last is not None and frames_ahead < 1 else None
        if held is not None:
            by_level, variance = by_level - 1, variance - state.level_var
            fresh -= 1 - speeds.steady
        errors = (variance * state.steady_power).sum(axis=2).mean(axis=0)
        powers = state.power.sum(axis=2).mean(axis=0)
        errors = np.maximum(errors + fresh * powers, 0)
        values = np.empty_like(self.taps)
        values.real, values.imag = (by_level * state.level + by_slope * state.slope).swapaxes(1, 2)
        to_channel = self._plan.active * self._unit / self.sent
        values *= to_channel.astype(np.complex64)[:, None, None]
        native.array_dft(values, *self.array_shape, True, values)
        scale = abs(to_channel) ** 2
        most = (powers * scale + self.edges.idle).astype(np.float32)
        error_var = np.minimum(self.edges.spread(errors, scale), most)
        if held is not None:
            values, error_var = values + held.values, error_var + held.error_var
        values *= turns.astype(np.complex64)[:, None, None]
        return Taps(values, self.alignment.first_taps, error_var)

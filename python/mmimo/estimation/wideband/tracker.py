"""One frame after another: predict the taps, align them, solve, update, and now and then learn."""

import numpy as np

from mmimo.core.band import Band
from mmimo.core.delay_profiles import default_paths, leakage_reach, on_grid
from mmimo.core.kernel import native
from mmimo.estimation.adaptive.model import state_predictor
from mmimo.estimation.wideband.alignment import Alignment
from mmimo.estimation.wideband.beams import Beams
from mmimo.estimation.wideband.changes import ABSENT_SHARE, solve_through_changes
from mmimo.estimation.wideband.circles import Circles, Innovations, tap_shape
from mmimo.estimation.wideband.edges import Edges
from mmimo.estimation.wideband.estimator import Taps, expected_amplitude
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
    paths = default_paths(min(int(REACH * band.cp_len), band.fft_size))
    return on_grid(*paths, band.fft_size, band.grid, band.n_subcarriers)


def window_of(band: Band) -> range:
    """The taps that are followed for each user at the start."""
    first, powers = _any_channel(band)
    begin = min(first, band.first_tap)
    end = max(first + powers.shape[1], band.first_tap + band.profiles.shape[1])
    return range(begin, min(end, begin + band.grid))


class TapTracker:
    """The state of ``auto`` from one reset to the next.

    Args:
        unit: the received amplitude, which stands for the plan's ``expected_amplitude``.
    """

    def __init__(self, plan: PilotPlan, array_shape: tuple[int, int], unit: float) -> None:
        assert plan.band is not None
        self._plan, self._band, self._beams, self._unit = plan, plan.band, Beams(array_shape), unit
        self._window, self._planned_amplitude = window_of(plan.band), expected_amplitude(plan)
        shape = tap_shape(array_shape[0] * array_shape[1], plan.n_users, len(self._window))
        self._state, self._innovations = TapState(shape), Innovations(shape)
        self._learner = Learner(self._state, self._take_profiles())
        self._edges = Edges(plan.band.n_subcarriers, plan.n_users)
        self._learner.scale_noise(plan.noise_var / (self._planned_amplitude**2 * plan.band.grid))
        self._alignment = Alignment(plan.band, plan.n_users, self._window.start)
        self._values = np.zeros((plan.n_users, shape[0], shape[2]), np.complex64)
        self._last: tuple[int, Circles, Taps] | None = None
        self._sent = np.ones(plan.n_users, complex)  # the pilots' factors in the last frame
        self.amplitude = unit

    def _take_profiles(self) -> np.ndarray:
        """Sets where changes are watched for, and returns the prior powers, (K, W)."""
        plan, band = self._plan, self._band
        circle, (first, broad) = np.zeros((plan.n_users, band.grid)), _any_channel(band)
        for start, powers in (
            (band.first_tap, (1 - DOUBT) * band.profiles),
            (first, DOUBT * broad),
        ):
            circle[:, (start + np.arange(powers.shape[1])) % band.grid] += powers
        self._innovations.watch_for(circle[:, np.mod(self._window, band.grid)])
        energies = plan.gains * plan.powers * plan.active / self._planned_amplitude**2
        return (self._innovations.watch * energies[:, None]).astype(np.float32)

    def take_plan(self, plan: PilotPlan) -> bool:
        """Keeps what is known of the channels. False if the plan's taps lie elsewhere."""
        old, band = self._plan, plan.band
        assert band is not None
        inside = np.isin(band.first_tap + np.arange(band.profiles.shape[1]), self._window)
        if band.grid != self._band.grid or (band.profiles @ ~inside).max() > MOST_OUTSIDE:
            return False
        self._plan, self._band = plan, band
        self._state.scale(plan.powers != old.powers, plan.powers / old.powers)
        self._learner.prior = self._take_profiles()
        if (switched := plan.active != old.active).any():
            self._learner.restart(switched)
            self._alignment.restart(switched)
            self.amplitude = self._unit * expected_amplitude(plan) / self._planned_amplitude
        return True

    def follow(self, Y: np.ndarray, frame_index: int) -> Taps:
        plan, state, learner = self._plan, self._state, self._learner
        circles = Circles(self._band, frame_index % plan.period, Y, self._unit, self._beams)
        sent = np.sqrt(plan.powers) * plan.rotations[frame_index % plan.period].conj()
        gap = self._advance_to(frame_index)
        if gap and not is_crowded(plan):  # or a user would be matched to its neighbours
            self._alignment.align(state, circles, sent / self._sent, learner.coherence, gap)
        circles.place(self._alignment.first_taps)
        self._alignment.forget(solve_through_changes(learner, circles, self._innovations))
        if self._last is None:
            learner.fit_first_frame(plan, circles, self._innovations)
            self._edges.update(self._band, state, circles)
            self._take_stock()

        self._sent, new_anchor = sent, learner.step(gap)
        sums = native.update_taps(
            state, circles, self._innovations, self._to_channel(), new_anchor, self._values
        ).sum(axis=0, dtype=float)
        learner.add(self._innovations, sums[:, 1:], new_anchor)
        # Where the innovations are larger than chance explains, so is the error.
        excess, n_samples = self._innovations.excess, self._innovations.n_samples
        errors = sums[:, 0] / len(state.noise) * np.maximum(excess - 2 / np.sqrt(n_samples), 1)
        taps = self._as_taps(self._values, errors)
        self._last = frame_index, circles, taps
        return taps

    def _advance_to(self, frame_index: int) -> int:
        """Learns if that is due, and predicts. Returns the frames passed; 0 if nothing is kept."""
        if self._last is None:
            return 0
        learner, (last_index, circles, _) = self._learner, self._last
        if learner.due:
            learner.update(self._plan, circles)
            self._edges.update(self._band, self._state, circles)
            self._take_stock()
        gap = frame_index - last_index
        if not 0 < gap <= LONGEST_GAP:
            learner.forget(np.ones(self._plan.n_users, bool))
            return 0
        speeds = learner.speeds
        native.predict_taps(self._state, speeds.next_frame if gap == 1 else speeds.dynamics(gap))
        return gap

    def _take_stock(self) -> None:
        """Notes the received amplitude, and moves the windows of users that near their ends."""
        state, band = self._state, self._band
        totals = np.cumsum(state.power.mean(axis=0), axis=1)
        noise = state.noise.mean() * band.grid * self._plan.n_pilots
        self.amplitude = self._unit * float(np.sqrt(totals[:, -1].sum() + noise))
        squares = np.einsum("mkd,mkd->k", state.power, state.power) + TINY
        self._alignment.diversities = (totals[:, -1] * len(state.noise)) ** 2 / squares
        present = totals[:, -1] > ABSENT_SHARE * self._learner.prior.sum(axis=1)
        middles, n_taps = np.argmax(totals > totals[:, -1:] / 2, axis=1), len(self._window)
        margin = min(leakage_reach(band.grid, band.n_subcarriers), n_taps // 4)
        astray = (middles < margin // 2) | (middles >= n_taps - margin // 2)
        for user in np.flatnonzero(present & astray):
            taps = int(middles[user] - np.clip(middles[user], margin, n_taps - margin))
            state.slide(user, taps)
            self._alignment.slide(user, taps)

    def coast(self, frame_index: int) -> Taps:
        """The prediction for a frame whose samples are of no use. It then counts as lost."""
        gap = -1 if self._last is None else frame_index - self._last[0]
        return self.predict(gap if 0 < gap < LONGEST_GAP else LONGEST_GAP)

    def predict(self, frames_ahead: float) -> Taps:
        state, speeds = self._state, self._learner.speeds
        weights = state_predictor(speeds.log_poles, frames_ahead)
        turns = np.exp(1j * self._alignment.rotation * frames_ahead)
        fresh = 1 - speeds.steady * (weights**2).sum(axis=1)
        by_level, by_slope = weights.T[..., None].astype(np.float32)
        variance = by_level**2 * state.level_var + by_slope**2 * state.slope_var
        variance += 2 * by_level * by_slope * state.cross_var
        held = self._last[2] if self._last is not None and frames_ahead < 1 else None
        if held is not None:
            by_level, variance = by_level - 1, variance - state.level_var
            fresh -= 1 - speeds.steady
        errors = (variance * state.steady_power).sum(axis=2).mean(axis=0)
        powers = state.power.sum(axis=2).mean(axis=0)
        errors = np.maximum(errors + fresh * powers, 0)
        values = np.empty_like(self._values)
        values.real, values.imag = (by_level * state.level + by_slope * state.slope).swapaxes(1, 2)
        values *= self._to_channel()[:, None, None]
        taps = self._as_taps(values, errors, at_most=powers)
        values, error_var = taps.values, taps.error_var
        if held is not None:
            values, error_var = values + held.values, error_var + held.error_var
        return Taps(values * turns.astype(np.complex64)[:, None, None], taps.first, error_var)

    def _to_channel(self) -> np.ndarray:
        """The factors from taps as they were last received to the channel's, (K,)."""
        return (self._plan.active * self._unit / self._sent).astype(np.complex64)

    def _as_taps(
        self, beams: np.ndarray, errors: np.ndarray, at_most: np.ndarray | None = None
    ) -> Taps:
        """``beams`` is (K, M, W), and is overwritten. ``errors`` is (K,), as received."""
        scale = (self._unit / abs(self._sent)) ** 2
        error_var = self._edges.spread(errors, scale)
        if at_most is not None:
            error_var = np.minimum(error_var, (at_most * scale).astype(np.float32))
        error_var[:, ~self._plan.active] = self._plan.gains[~self._plan.active]
        self._beams.to_antennas(beams)
        return Taps(beams, self._alignment.first_taps, error_var)

"""Each user's step in phase, gain and delay since the last frame, as free-running radios make them.

A measured step counts as far as this user's steps usually exceed the error of the measurement.
"""

from typing import NamedTuple

import numpy as np

from mmimo.core.band import Band
from mmimo.core.kernel import native
from mmimo.estimation.wideband.circles import Circles
from mmimo.estimation.wideband.matching import Match, Matcher
from mmimo.estimation.wideband.state import TapState

MOST_ROUNDS = 8
# A round of matching leaves the share of its step that the taps have beyond the band, and about
# this much more, as it took the other users as they were.
LEFT_BY_NEIGHBOURS = 0.03
# So many variances are no chance, which gives them once in 20,000 frames.
CERTAIN = 16.0
# What is usual for a user is a mean over about so many frames.
MEMORY_FRAMES = 16
# A user is recognised from frame to frame from this mean strength of its match on. Chance gives 1.
# A step that is fitted to a mere chance match would pass for memory.
LEAST_STRENGTH = 2.0
# That does no harm where the match is this far above the noise.
CLEAR = 100.0
# The share of a user's power that a close match explains.
CLOSE_MATCH = 0.6
# Delays are searched for when their mean skew is so many standard errors above chance.
WANDERING = 5.0
# Delays that spoil less than this share of the power are left to the filters. It amounts to 0.7 ns
# at 20 MHz.
LEAST_HARM = 5e-4
# A prediction says something about the gain from this correlation between frames on, and only after
# so many frames: before, it is too small because the model is still learning.
LEAST_COHERENCE, SETTLING_FRAMES = 0.85, 5
# A step of the amplitude beyond 1.5 dB changes the learned powers too, by 30 dB at the most.
POWER_STEP, DEEPEST_STEP = 1.19, 0.03

# The fields of UsualSteps in include/mmimo/user_steps.h, which weighs each step and learns from it.
USUAL = np.dtype(
    [("age", "f8"), ("since_jump", "f8"), ("phasor", "c16")]
    + [(name, "f8") for name in ("phase_var", "gain_var", "delay_var", "phase_error")]
    + [(name, "f8") for name in ("strength", "skew", "drift")]
)


class _Rules(NamedTuple):
    least_delay_var: float
    certain: float = CERTAIN
    memory_frames: float = MEMORY_FRAMES
    least_strength: float = LEAST_STRENGTH
    clear: float = CLEAR
    wandering: float = WANDERING
    least_coherence: float = LEAST_COHERENCE
    settling_frames: float = SETTLING_FRAMES
    power_step: float = POWER_STEP
    deepest_step: float = DEEPEST_STEP


class Alignment:
    """Moves a ``TapState`` onto each frame. ``users`` is always a mask, (K,).

    Attributes:
        first_taps: the delay at which each user's taps begin, (K,). It follows the user.
        diversities: the number of equal taps that each user's powers amount to, (K,), as the owner
            last said. It is the strength of a perfect match under a model without memory.
    """

    def __init__(self, band: Band, n_users: int, first_tap: int) -> None:
        self._matcher = Matcher(band)
        self._left_by_a_round = 1 - band.n_subcarriers / band.grid + LEFT_BY_NEIGHBOURS
        self._least_delay_var = LEAST_HARM / self._matcher.curvature
        self._first_tap, self.first_taps = first_tap, np.full(n_users, first_tap)
        self.diversities = np.full(n_users, np.inf)
        self._fractions = np.zeros(n_users)  # of a tap, by which the means lie behind the powers
        usual = np.zeros(n_users, USUAL)
        self._usual, self._rules = (
            usual.view(float).reshape(n_users, -1),
            _Rules(self._least_delay_var),
        )

    def _field(self, name: str) -> np.ndarray:
        """One of ``USUAL``, (K,), as a view."""
        return self._usual.view(USUAL)[name][:, 0]

    def forget(self, users: np.ndarray) -> None:
        """These users' channels have jumped. What their oscillators usually do still holds."""
        if users.any():
            ages = self._field("age")
            ages[users] = np.minimum(ages[users], SETTLING_FRAMES)
            self._field("since_jump")[users] = 0

    def restart(self, users: np.ndarray) -> None:
        self._field("age")[users] = self._field("since_jump")[users] = 0
        self.first_taps = np.where(users, self._first_tap, self.first_taps)

    def slide(self, user: int, taps: int) -> None:
        self.first_taps = self.first_taps + taps * (np.arange(len(self.first_taps)) == user)

    @property
    def rotation(self) -> np.ndarray:
        """Each user's mean turn in radians a frame; 0 where that is within its own error."""
        return native.expect_steps(self._usual, self._rules)[0]

    def align(
        self, state: TapState, circles: Circles, known: np.ndarray, coherence: np.ndarray, gap: int
    ) -> None:
        """Sets the circles' ``starts`` and ``turns``, and delays and scales ``state``.

        Args:
            known: the factors that the plan has put on the users since the last frame, (K,).
            coherence: each user's correlation from frame to frame.
            gap: the frames since the last one.
        """
        rotation, wandering = native.expect_steps(self._usual, self._rules)
        expected = known * np.exp(1j * gap * rotation)
        match = self._settle(state, circles, expected, coherence, wandering)
        circles.place(self.first_taps)
        steps, jumped = native.take_steps(
            self._usual, self._rules, match, expected, known, coherence, gap != 1
        )
        if jumped.any():
            state.scale(jumped, abs(steps) ** 2)
        circles.turns = (expected * steps).astype(np.complex64)

    def _settle(
        self,
        state: TapState,
        circles: Circles,
        factors: np.ndarray,
        coherence: np.ndarray,
        movable: np.ndarray,
    ) -> Match:
        """Matches all users again and again, until their steps are within the noise."""
        moved = np.zeros(len(factors))
        first: Match | None = None
        # A settled model expects an error of its own, beside which the rest is negligible.
        tolerance = np.where(self._field("since_jump") < 2 * SETTLING_FRAMES, 1e-3, 0.25)
        for _ in range(MOST_ROUNDS):
            circles.place(self.first_taps)
            circles.turns = factors.astype(np.complex64)
            delays = np.zeros(len(factors))
            if not movable.any():
                match = self._matcher.in_place(circles, state)
                # A large jump leaves no sign of its direction: the user just seems gone.
                gone = (coherence > LEAST_COHERENCE) & (abs(match.factors) < 0.5)
                jumped = (match.skews > CERTAIN) & (match.delays**2 > self._least_delay_var)
                movable = jumped | (gone & (CERTAIN * match.variances < 1))
            if movable.any():
                match, delays = self._move(state, circles, movable)
            first = first if moved.any() else match
            moved += delays
            steps = abs(match.factors - factors) ** 2
            steps += self._matcher.curvature * (delays * abs(factors)) ** 2
            factors = match.factors
            if (
                self._left_by_a_round**2 * steps <= match.noises + tolerance * match.variances
            ).all():
                break
        skews = np.maximum(match.skews, (first or match).skews)
        return match._replace(delays=moved + match.delays - delays, skews=skews)

    def _move(
        self, state: TapState, circles: Circles, users: np.ndarray
    ) -> tuple[Match, np.ndarray]:
        """Also returns the delays made. Whole taps move a user's window; the rest is filtered."""
        usual = np.maximum(self._field("delay_var"), 0.1 / self._matcher.curvature)
        match = self._matcher.anywhere(circles, state, usual, CERTAIN / 2)
        # The best of a dozen delays is some three times as strong by chance alone.
        recognised = (match.strengths > CERTAIN) | (self._field("strength") > 2 * LEAST_STRENGTH)
        # A user with few taps and beams is never certain. A small step is taken on a close match.
        close = match.strengths > np.maximum(CLOSE_MATCH * self.diversities, LEAST_STRENGTH)
        recognised |= close & _is_clear(match) & (self._matcher.curvature * match.delays**2 < 1)
        errors = match.noises / (2 * self._matcher.curvature * abs(match.factors) ** 2 + 1e-30)
        delays = match.delays * _wiener(match.delays, usual, errors)
        delays *= recognised & (users | (match.skews > CERTAIN))
        whole = np.rint(self._fractions + delays).astype(int)
        self.first_taps = self.first_taps + whole
        self._fractions += delays - whole
        state.delay(delays != 0, self._matcher.delay_filters(delays - whole))
        return match, delays


def _is_clear(match: Match) -> np.ndarray:
    return abs(match.factors) ** 2 > CLEAR * match.noises


def _wiener(steps: np.ndarray, usual_var: np.ndarray, error_var: np.ndarray) -> np.ndarray:
    """The share of each measured step that is believed."""
    usual_var = np.maximum(usual_var, 0)
    return np.where(steps**2 > CERTAIN * error_var, 1, usual_var / (usual_var + error_var))

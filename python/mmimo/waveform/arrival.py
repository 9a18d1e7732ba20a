"""When each user's pilots arrive, also far outside the prefix.

Each user's pilots are correlated with the samples at every delay. That alone misleads: at another
delay, one user's code or cyclic shift looks like another's. So all users are first put at the
delay that suits them best together, and cancelled there. A user is moved only if, with the others
cancelled, another delay explains clearly more, and nothing of it is left where it belongs.
"""

import math
from typing import NamedTuple

import numpy as np

from mmimo.core.kernel import native
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.waveform.correlator import Correlator, Excerpts, pilot_correlator
from mmimo.waveform.excerpts import ExcerptLayout

FALSE_ALARMS = 1e-7  # for one user at one delay
# At the others' delay a user is expected, and a peak of this much over the floor will do.
EXPECTED_PEAK = 2.5
# Another delay must explain this much more. Users that share a code and do not hop differ little.
CLEARLY_MORE, CLEARLY_MORE_WITHOUT_HOPS = 1.1, 2.0
# Cancelling is not exact. A peak counts only if this share of it outlasts the others' cancelling.
OUTLASTS = 0.25
# Taps this far under a user's strongest are not cancelled, so no user is moved to a weaker peak.
MOST_TAPS, WEAKEST_TAP = 24, 0.01
DYNAMIC_RANGE = 1e-3
SWEEPS = 3
NEAR_BONUS = 1.25


class Arrival(NamedTuple):
    """A user's strongest path, ``delay`` samples late. ``outside`` if the receiver loses by that.

    ``advance`` is what to add to the user's ``timing_advance``, to put it where it does best.
    """

    user: int
    delay: float
    advance: int
    outside: bool


def usable_delays(frame: FrameFormat) -> tuple[int, int]:
    """The prefix, and a little before it, where the FFT window follows."""
    return -min(max(frame.cp_len // 4, 2), frame.cp_len), frame.cp_len


def best_delay(plan: PilotPlan, frame: FrameFormat, user: int) -> float:
    """Where a wideband plan expects the strongest path; else with room for weaker ones before."""
    if plan.band is None:
        return frame.cp_len // 4
    return float(np.clip(plan.band.delays[plan.band.profiles[user].argmax()], 0, frame.cp_len))


def find_arrivals(
    plan: PilotPlan,
    layout: ExcerptLayout,
    first: int,
    samples: np.ndarray,
    users: list[int],
) -> list[Arrival]:
    """The arrivals of those ``users`` that are heard.

    Args:
        first: the index of the first frame that is measured.
        samples: the layout's ``pieces``, joined; (antennas, any). A few antennas are enough.
    """
    frame = layout.frame
    delays = _Search(plan, layout, first, layout.excerpts(samples), users).delays()
    earliest, latest = usable_delays(frame)
    # The FFT window cannot follow an early user further than the latest one allows.
    last = max((delay for delay in delays.values() if round(delay) <= latest), default=0.0)
    earliest = max(earliest, min(round(last) - frame.cp_len, 0))
    return [
        Arrival(
            user,
            round(delay, 1),
            round(delay - best_delay(plan, frame, user)),
            not earliest - 0.6 <= delay <= latest + 0.6,
        )
        for user, delay in sorted(delays.items())
    ]


def antenna_delays(
    plan: PilotPlan, layout: ExcerptLayout, first: int, samples: np.ndarray, found: list[Arrival]
) -> np.ndarray:
    """How late each antenna hears the ``found`` users, against the median antenna; or NaN.

    The arguments are those of ``find_arrivals``, but with all antennas. It reaches half a frame.
    """
    excerpts, n_delays = _levelled(layout.excerpts(samples), layout.frame), len(layout.delays)
    together = np.zeros((len(samples), 2 * n_delays))
    for arrival in found:
        correlator = pilot_correlator(plan, arrival.user, first, layout)
        begin = n_delays - layout.early - round(arrival.delay)
        powers = (abs(correlator.correlate(excerpts)) ** 2).mean(axis=0)
        together[:, begin : begin + n_delays] += powers
    # The antennas are at unit power, so that noise alone gives 1 for each user.
    heard = together.max(axis=1) > _threshold(len(excerpts.samples)) * len(found)
    # Codes and shifts match almost as well at some other delays, so the expected one has a bonus.
    skews = abs(np.arange(2 * n_delays) - n_delays)
    others = skews < layout.frame.n_samples / 2
    weights = np.where(skews <= layout.frame.cp_len // 2, NEAR_BONUS, others)
    places = (together * weights).argmax(axis=1).tolist()
    delays = np.array(
        [_top(row, at, layout.frame) for row, at in zip(together, places, strict=True)]
    )
    return np.where(heard, delays - (np.median(delays[heard]) if heard.any() else 0), np.nan)


class _Search:
    """A place is an index into ``layout.delays``. A profile is the power at each place."""

    def __init__(
        self,
        plan: PilotPlan,
        layout: ExcerptLayout,
        first: int,
        excerpts: np.ndarray,
        users: list[int],
    ) -> None:
        self._layout, frame, self._delays = layout, layout.frame, layout.delays
        self._rest = _levelled(excerpts, frame)  # what is not yet explained
        self._correlators = {k: pilot_correlator(plan, k, first, layout) for k in users}
        earliest, latest = usable_delays(frame)
        self._usable = (self._delays >= earliest) & (self._delays <= latest)
        # One user's paths lie this near its strongest, and nearer than another user's shift.
        self._spread, self._clearly_more = frame.cp_len, CLEARLY_MORE
        per_code = -(-int(plan.active.sum()) // plan.n_pilots)
        if plan.wideband:
            self._spread = min(frame.cp_len, (frame.fft_size or 0) // (2 * per_code))
        if per_code > 1 and not plan.hopping:
            self._clearly_more = CLEARLY_MORE_WITHOUT_HOPS
        self._hopping_shifts = plan.wideband and plan.hopping
        self._threshold = _threshold(len(excerpts))
        self._fits: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        if frame.preamble:
            preamble = Correlator(layout.preambles(first), layout)
            correlations = preamble.correlate(self._rest)
            places = _strongest(_profile(correlations), np.arange(len(self._delays)))
            preamble.add(places, -preamble.fit(correlations, places), self._rest)

    def delays(self) -> dict[int, float]:
        floor = self._floor()
        raw = {user: _profile(c.correlate(self._rest)) for user, c in self._correlators.items()}
        heard = np.max(list(raw.values()), axis=0) > self._threshold * floor
        if not heard.any():
            return {}
        peaks = {user: int(profile.argmax()) for user, profile in raw.items()}
        if all(self._is_plain(raw[user], place, floor) for user, place in peaks.items()):
            return {user: self._refined(raw[user], place) for user, place in peaks.items()}
        together = np.sum(list(raw.values()), axis=0)
        common = _peak(together, self._usable)
        if (better := heard & (together > together[common] + self._threshold * floor)).any():
            common = _peak(together, better)
        return self._separate(raw, floor, common)

    def _separate(
        self, raw: dict[int, np.ndarray], floor: np.ndarray, common: int
    ) -> dict[int, float]:
        """From the users' ``raw`` profiles and their ``floor``, before anything is cancelled."""
        distance = abs(np.arange(len(floor)) - common)
        places = {user: _peak(profile, distance <= self._spread) for user, profile in raw.items()}
        strongest = max(profile.max() for profile in raw.values())
        least = strongest * np.where(distance <= self._spread, DYNAMIC_RANGE, WEAKEST_TAP)
        margin = self._threshold * floor
        # Strong users go first, wherever they are, or a weak one's taps would take their signal.
        for user in sorted(raw, key=lambda user: -self._rank(raw[user], places[user])):
            limit = np.maximum(least, OUTLASTS * raw[user])
            # Codes a symbol late look almost like other codes, whose users would take the rest.
            peak, start = int(raw[user].argmax()), places[user]
            if raw[user][peak] > self._clearly_more * raw[user][start] + margin[peak]:
                profile = _profile(self._correlators[user].correlate(self._rest))
                start = peak if profile[peak] > max(limit[peak], profile[start] / 2) else start
            places[user] = self._move(user, start, limit, margin)[0]
        profiles: dict[int, np.ndarray] = {}
        for _ in range(SWEEPS):
            margin, before = self._threshold * self._floor(), dict(places)
            limits = {user: np.max([margin, least, OUTLASTS * raw[user]], axis=0) for user in raw}
            for user in sorted(raw, key=lambda user: -raw[user].max()):
                places[user], profiles[user] = self._move(user, places[user], limits[user], margin)
            if places == before:
                break

        found: dict[int, float] = {}
        doubted: dict[int, float | None] = {}
        for user, place in places.items():
            profile = profiles[user]
            if profile[place] <= limits[user][place]:  # users with one code cancel each other
                profile, place = raw[user], _peak(raw[user], distance <= min(self._spread, 1))
                if profile[place] <= max(EXPECTED_PEAK * floor[place], least[place]):
                    continue
            if self._usable[place]:
                found[user] = self._refined(profile, place)
            else:
                doubted[user] = self._doubt(user, raw[user], profile, place, limits[user])
        # Without OFDM nothing but repetition tells pilots from data, be it any user's.
        if self._layout.frame.fft_size is None and None in doubted.values():
            return found | {user: 0.0 for user, delay in doubted.items() if delay == 0}
        return found | {user: delay for user, delay in doubted.items() if delay is not None}

    def _rank(self, raw: np.ndarray, place: int) -> float:
        """Only with hopping shifts is a peak away from ``place`` likely to be the user's own."""
        return float(raw.max() if self._hopping_shifts else raw[place])

    def _doubt(
        self, user: int, raw: np.ndarray, profile: np.ndarray, place: int, limit: np.ndarray
    ) -> float | None:
        """The delay of a user that seems to be outside the prefix; None if that cannot be told."""
        left = _profile(self._correlators[user].correlate(self._rest))
        least = OUTLASTS * profile[place]
        if (there := self._usable & (left > limit)).any():
            return self._refined(left, _peak(left, there))
        # Where its phase jumps, hops do not tell the frames apart.
        frames_away = (np.arange(len(raw)) - place) % self._layout.frame.n_samples == 0
        if (there := self._usable & frames_away & (raw > least)).any():
            return self._refined(raw, _peak(raw, there))
        # Data that repeats looks like pilots at many delays, and leaves more of the kind.
        apart = abs(np.arange(len(raw)) - place) > 2 * self._layout.frame.cp_len
        repeats = (apart & (left > np.maximum(limit, least))).any()
        if repeats and not self._layout.tells_frames_apart:
            return None
        if self._hopping_shifts:  # the neighbours' taps have taken part of its peak
            return self._refined(raw, _peak(raw, abs(np.arange(len(raw)) - place) <= 1))
        return self._refined(profile, place)

    def _is_plain(self, profile: np.ndarray, place: int, floor: np.ndarray) -> bool:
        """Whether a peak is usable, and too far over all others to be another user's."""
        apart = abs(np.arange(len(profile)) - place) > self._spread
        rival = profile[apart & self._usable].max(initial=0)
        return self._usable[place] and profile[place] > max(
            self._threshold * floor[place], 2 * rival
        )

    def _move(
        self, user: int, place: int, limit: np.ndarray, margin: np.ndarray
    ) -> tuple[int, np.ndarray]:
        """Cancels a user at ``place``, or where it fits clearly better. Returns its profile too."""
        correlator = self._correlators[user]
        if user in self._fits:
            correlator.add(*self._fits[user], self._rest)
        correlations = correlator.correlate(self._rest)
        profile = _profile(correlations)
        if (
            better := profile > np.maximum(limit, self._clearly_more * profile[place] + margin)
        ).any():
            place = _peak(profile, better)
        self._cancel(user, correlations, profile, place)
        return place, profile

    def _cancel(self, user: int, correlations: np.ndarray, profile: np.ndarray, place: int) -> None:
        correlator = self._correlators[user]
        near = np.arange(max(place - self._spread, 0), min(place + self._spread + 1, len(profile)))
        places = _strongest(profile, near)
        taps = correlator.fit(correlations, places)
        self._fits[user] = places, taps
        correlator.add(places, -taps, self._rest)

    def _floor(self) -> np.ndarray:
        """The profile that random samples of the rest's power would give."""
        layout, frame = self._layout, self._layout.frame
        parts = self._rest.samples.reshape(-1, layout.length).view(np.float32)
        squares = np.einsum("rn,rn->n", parts, parts)
        power = (squares[::2] + squares[1::2]).astype(float) / len(parts)
        running = np.r_[0, np.cumsum(power)]
        starts = np.add.outer(
            layout.stride * np.arange(layout.n_frames), np.arange(len(self._delays))
        )
        energies = running[starts + frame.uplink_start] - running[starts + frame.pilot_start]
        occupancy = frame.n_carriers / (frame.fft_size or 1)
        return energies.mean(axis=0) / (frame.uplink_start - frame.pilot_start) / occupancy + 1e-12

    def _refined(self, profile: np.ndarray, place: int) -> float:
        return _top(profile, place, self._layout.frame) - self._layout.early


def _threshold(n_excerpts: int) -> float:
    """Over the floor. In noise each excerpt's power is exponential, and the lower median counts."""
    above = n_excerpts // 2 + 1
    return math.log(math.comb(n_excerpts, above) / FALSE_ALARMS) / above


def _top(profile: np.ndarray, place: int, frame: FrameFormat) -> float:
    """With OFDM, the top of the parabola through a peak's amplitudes."""
    if frame.fft_size is None or not 0 < place < len(profile) - 1:
        return float(place)
    before, peak, after = np.sqrt(profile[place - 1 : place + 2])
    curvature = max(2 * peak - before - after, 1e-30)
    return place + float(np.clip((after - before) / (2 * curvature), -0.5, 0.5))


def _levelled(excerpts: np.ndarray, frame: FrameFormat) -> Excerpts:
    """Each antenna at unit power, so that no faulty one outweighs the others."""
    samples = excerpts.astype(complex, order="C")
    parts = samples.view(float)
    if not np.isfinite(parts).all():
        samples[~np.isfinite(samples)] = 0
    if frame.fft_size is not None:  # a flat frame's pilot may be DC itself
        samples -= samples.mean(axis=2, keepdims=True)
    powers = np.einsum("emn,emn->em", parts, parts) / samples.shape[2]
    parts *= 1 / np.sqrt(powers + 1e-300)[..., None]
    return Excerpts(samples.astype(np.complex64))


def _profile(correlations: np.ndarray) -> np.ndarray:
    """The lower median over the excerpts. Where a shift hops, so do the other users' peaks."""
    return np.asarray(native.median_power(correlations))


def _peak(profile: np.ndarray, allowed: np.ndarray) -> int:
    return int(np.where(allowed, profile, -1).argmax())


def _strongest(profile: np.ndarray, places: np.ndarray) -> np.ndarray:
    places = places[profile[places] >= WEAKEST_TAP * profile[places].max()]
    return places[np.argsort(profile[places])[-MOST_TAPS:]]

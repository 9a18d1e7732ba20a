"""What spoils real links: users' oscillators, interference, faulty ports and absent users."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from mmimo.channels.signals import carrier_turns
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.kernel import native
from mmimo.core.limits import MAX_ANTENNAS, MAX_FRAME_INDEX, MAX_USERS
from mmimo.core.randomness import Stream, complex_normal, generator
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan

PORT_FAULTS = ("unplugged", "noisy", "skewed", "swapped")
# Timing jitter is cut off at so many deviations, to bound the delay filter. 6e-5 of it is beyond.
JITTER_REACH = 4


@dataclass(frozen=True, kw_only=True)
class Impairments:
    """Troubles for ``array_channel`` to make. By default there are none.

    Each user draws these anew in each frame, and the true H includes them:
        phase_jitter_deg: a phase, evenly within plus and minus this. 180 is a free oscillator.
        timing_jitter: a delay in samples, Gaussian with this deviation.
        gain_jitter_db: a gain, Gaussian with this deviation.

    Users that come and go untold. While one is away, its true H is 0:
        joins, leaves: {user: frame index}. One that leaves before it joins comes back.

    At the station, in dB over the mean power that an antenna gets from all users' data:
        dc_db: a DC offset, with another phase on each port.
        tone_db, tone_frequency: a tone from one source, in cycles per sample.
        interferer_db: white noise from one source.

    Lists of ports:
        unplugged: only the receiver's noise is left, and the true H is 0.
        noisy: the noise is ``noisy_db`` higher.
        skewed: the port is ``skew`` whole samples late.
        swapped: I and Q are swapped.

    The station's troubles last from frame ``start_frame`` up to, and without, ``end_frame``.
    """

    phase_jitter_deg: float = 0.0
    timing_jitter: float = 0.0
    gain_jitter_db: float = 0.0
    joins: Mapping[int, int] = field(default_factory=dict)
    leaves: Mapping[int, int] = field(default_factory=dict)
    dc_db: float | None = None
    tone_db: float | None = None
    tone_frequency: float = 0.123
    interferer_db: float | None = None
    unplugged: Sequence[int] = ()
    noisy: Sequence[int] = ()
    noisy_db: float = 30.0
    skewed: Sequence[int] = ()
    skew: int = 1
    swapped: Sequence[int] = ()
    start_frame: int = 0
    end_frame: int = MAX_FRAME_INDEX

    def __post_init__(self) -> None:
        values = vars(self)
        highest = {
            "phase_jitter_deg": 180,
            "timing_jitter": 256,
            "gain_jitter_db": 20,
            "noisy_db": 100,
        }
        for name, high in highest.items():
            values[name] = checks.number(name, values[name], 0, high)
        checks.number("tone_frequency", self.tone_frequency, -0.5, 0.5)
        for name in ("dc_db", "tone_db", "interferer_db"):
            if values[name] is not None:
                checks.number(name, values[name], -100, 100)
        values["skew"] = checks.integer("skew", self.skew, 1, 1 << 16)
        first = values["start_frame"] = _frame_index("start_frame", self.start_frame)
        values["end_frame"] = checks.integer("end_frame", self.end_frame, first, MAX_FRAME_INDEX)
        for name in PORT_FAULTS:
            ports = checks.numeric_array(name, values[name], "iuf").ravel().tolist()
            checked = {checks.integer(name, port, 0, MAX_ANTENNAS - 1) for port in ports}
            values[name] = tuple(sorted(checked))
        for name in ("joins", "leaves"):
            checks.instance(name, values[name], Mapping)
            values[name] = {
                checks.integer(f"a user in {name}", user, 0, MAX_USERS - 1): _frame_index(name, at)
                for user, at in values[name].items()
            }


def _frame_index(name: str, value: int) -> int:
    return checks.integer(name, value, 0, MAX_FRAME_INDEX)


class Impairer:
    """Makes ``Impairments`` on arrays. A frame's troubles follow from the seed and its index.

    Multiply H by ``factors``, delay each user by ``user_delays``, add the noise, then ``spoil``.

    Args:
        gains, noise_var: the true ones; by default the plan's.

    Attributes:
        largest_delay: the most that ``user_delays`` gives, either way.
    """

    def __init__(
        self,
        impairments: Impairments,
        plan: PilotPlan,
        frame: FrameFormat,
        n_antennas: int,
        *,
        seed: int = 0,
        gains: np.ndarray | None = None,
        noise_var: float | None = None,
    ) -> None:
        checks.instance("impairments", impairments, Impairments)
        sizes = dict.fromkeys(PORT_FAULTS, (n_antennas, "port"))
        sizes |= dict.fromkeys(("joins", "leaves"), (plan.n_users, "user"))
        for name, (count, kind) in sizes.items():
            if (last := max(getattr(impairments, name), default=0)) >= count:
                raise InputError(f"{name} names {kind} {last}; the {kind}s are 0 to {count - 1}")
        self._wanted, self._shape = impairments, (n_antennas, plan.n_users)
        self.noise_var = plan.noise_var if noise_var is None else noise_var
        self.largest_delay = JITTER_REACH * impairments.timing_jitter
        occupied = frame.n_carriers / (frame.fft_size or 1)
        self._signal = float((plan.gains if gains is None else gains) @ plan.data_powers) * occupied
        rng = generator(seed, Stream.IMPAIRMENTS)
        uses = "phase", "timing", "gain", "interferer", "unplugged", "noisy"
        self._keys = dict(zip(uses, rng.integers(1 << 63, size=len(uses)).tolist(), strict=True))
        dc, tone, interferer = complex_normal(rng, (3, n_antennas, 1), 1.0)
        self._dc = self._at_level(dc / abs(dc), impairments.dc_db)
        self._tone = self._at_level(tone, impairments.tone_db)
        self._interferer = self._at_level(interferer, impairments.interferer_db)
        self._late = np.zeros((len(impairments.skewed), impairments.skew), np.complex64)
        self._next_frame: int | None = None

    def factors(self, first: int, count: int) -> np.ndarray | None:
        """What multiplies H in these frames, (count, M, K); None if that is always 1."""
        wanted, (n_antennas, n_users) = self._wanted, self._shape
        jitters = wanted.phase_jitter_deg or wanted.gain_jitter_db
        if not (jitters or wanted.joins or wanted.leaves or wanted.unplugged):
            return None
        phases = np.angle(self._normal("phase", first, count, n_users)) * wanted.phase_jitter_deg
        gains_db = self._normal("gain", first, count, n_users).real * wanted.gain_jitter_db
        users = 10 ** (gains_db / 20) * np.exp(1j * phases / 180) * self.present(first, count)
        factors = np.repeat(users.astype(np.complex64)[:, None], n_antennas, axis=1)
        factors[self._troubled(first, count), list(wanted.unplugged)] = 0
        return factors

    def present(self, first: int, count: int) -> np.ndarray:
        """Which users send in these frames, (count, K)."""
        joins, leaves = self._wanted.joins, self._wanted.leaves
        frames, present = first + np.arange(count), np.ones((count, self._shape[1]), bool)
        for user in {*joins, *leaves}:
            begin, end = joins.get(user, -1), leaves.get(user, MAX_FRAME_INDEX)
            combine = np.logical_and if begin < end else np.logical_or
            present[:, user] = combine(frames >= begin, frames < end)
        return present

    def user_delays(self, first: int, count: int) -> np.ndarray:
        """Each user's timing jitter in samples, (count, K)."""
        draws = self._normal("timing", first, count, self._shape[1]).real
        return self._wanted.timing_jitter * draws.clip(-JITTER_REACH, JITTER_REACH).astype(float)

    def spoil(self, first: int, samples: np.ndarray) -> np.ndarray:
        """Puts the station's troubles on noisy complex64 ``samples``, (F, M, n), in place."""
        wanted, span = self._wanted, self._troubled(first, len(samples))
        part, start, n = samples[span], first + span.start, samples.shape[2]
        if self._tone is not None:
            frequency = np.array([wanted.tone_frequency])
            part += self._tone * carrier_turns(frequency, n, start, len(part), np.arange(n))
        if self._interferer is not None:
            part += self._interferer * self._normal("interferer", start, len(part), 1, n) / 2**0.5
        if ports := list(wanted.unplugged):
            noise = self._normal("unplugged", start, len(part), len(ports), n)
            part[:, ports] = noise * (self.noise_var / 2) ** 0.5
        if ports := list(wanted.noisy):
            noise = self._normal("noisy", start, len(part), len(ports), n)
            part[:, ports] += (
                noise * (self.noise_var * (10 ** (wanted.noisy_db / 10) - 1) / 2) ** 0.5
            )
        if ports := list(wanted.skewed):
            part[:, ports] = self._delayed(first, samples[:, ports])[span]
        if ports := list(wanted.swapped):
            part[:, ports] = 1j * part[:, ports].conj()
        if self._dc is not None:
            part += self._dc
        return samples

    def _delayed(self, first: int, frames: np.ndarray) -> np.ndarray:
        """After a gap, what came before is not known, and is left at 0."""
        count, n_ports, n = frames.shape
        before = self._late * (first == self._next_frame)
        streams = np.hstack([before, frames.swapaxes(0, 1).reshape(n_ports, -1)])
        self._late, self._next_frame = streams[:, count * n :], first + count
        return streams[:, : count * n].reshape(n_ports, count, n).swapaxes(0, 1)

    def _troubled(self, first: int, count: int) -> slice:
        ends = self._wanted.start_frame, self._wanted.end_frame
        return slice(*(min(max(end - first, 0), count) for end in ends))

    def _at_level(self, signature: np.ndarray, level_db: float | None) -> np.ndarray | None:
        if level_db is None:
            return None
        power = self._signal * 10 ** (level_db / 10)
        return signature * float(power / np.mean(abs(signature) ** 2)) ** 0.5

    def _normal(self, use: str, first: int, count: int, *shape: int) -> np.ndarray:
        """(count, *shape), with unit variance in each of the real and imaginary parts."""
        draws = np.zeros((count, *shape), np.complex64)
        if count:
            native.add_noise(draws.reshape(count, -1), 1.0, self._keys[use], first)
        return draws

"""All that lies between the users' samples and the station's, without GNU Radio."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmimo.channels.fading import Fading, per_user
from mmimo.channels.front_end import FrontEnd
from mmimo.channels.impairments import Impairer, Impairments
from mmimo.channels.mismatch import ChainMismatch, checked_mismatch
from mmimo.channels.models import make_medium
from mmimo.channels.propagation import MAX_DELAY, Propagation
from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_FRAME_INDEX
from mmimo.frame import FrameFormat
from mmimo.plan import PilotPlan
from mmimo.setting import check_antennas, check_plan_fits

UPLINK_NOISE = 0


class Air:
    """The mathematics of ``array_channel``, which explains the arguments.

        terms = air.draw(first, len(sent))
        samples, h = air.receive(first, sent, terms), air.channel(first, terms)

    If a user can be early, ``receive`` holds the last frames back, and ``flush`` gives them.
    ``options`` are those of ``make_medium``.
    """

    def __init__(
        self,
        plan: PilotPlan,
        frame: FrameFormat,
        n_antennas: int,
        model: str | Fading = "rayleigh",
        *,
        seed: int = 0,
        gains: ArrayLike | None = None,
        noise_var: float | None = None,
        delays: ArrayLike = 0.0,
        frequency_offsets: ArrayLike = 0.0,
        antenna_phases: ArrayLike = 0.0,
        mismatch: ChainMismatch | None = None,
        bits: int | None = None,
        full_scale: float | None = None,
        sample_rate: float | None = None,
        impairments: Impairments | None = None,
        **options: Any,
    ) -> None:
        check_plan_fits(plan, frame)
        n_antennas, n_users = check_antennas(n_antennas, frame), plan.n_users
        gains = plan.gains if gains is None else gains
        gains = checks.levels("gains", gains, n_users, broadcast=True)
        rate = None if sample_rate is None else checks.level("sample_rate", sample_rate)
        delays = per_user("delays", delays, n_users, -MAX_DELAY, MAX_DELAY)
        options |= {"sample_rate": rate, "usual_delay": (delays.min() + delays.max()) / 2}
        self.frame, self.sample_rate = frame, rate
        self.medium = make_medium(model, frame, gains, n_antennas, seed=seed, **options)
        noise_var = plan.noise_var if noise_var is None else noise_var
        self._front_end = FrontEnd(noise_var, seed, UPLINK_NOISE, bits, full_scale)
        setting = Impairments() if impairments is None else impairments, plan, frame, n_antennas
        self._impairer = Impairer(*setting, seed=seed, gains=self.medium.gains, noise_var=noise_var)
        frequencies = _cycles_per_sample(frequency_offsets, n_users, rate)
        self._propagation = Propagation(self.medium, delays, frequencies, self._impairer)
        phases = per_user("antenna_phases", antenna_phases, n_antennas, -1e6, 1e6)
        self._chains = np.exp(1j * phases) * checked_mismatch(mismatch, n_antennas).receive
        self._gain_steps: list[tuple[int, np.ndarray]] = []
        self.set_gains(self.medium.gains)
        self._next_frame = 0

    @property
    def n_held(self) -> int:
        """How many frames ``receive`` has taken and not yet given."""
        return self._propagation.n_held

    def set_noise_var(self, noise_var: float) -> None:
        self._front_end.set_noise_var(noise_var)
        self._impairer.noise_var = noise_var

    def set_gains(self, gains: ArrayLike, start_frame: int = 0) -> None:
        """Changes the true gains from that frame on."""
        wanted = checks.levels("gains", gains, self.medium.gains.size, broadcast=True)
        start = checks.integer("start_frame", start_frame, 0, MAX_FRAME_INDEX)
        factors = np.outer(self._chains, np.sqrt(wanted / self.medium.gains)).astype(np.complex64)
        earlier = [step for step in self._gain_steps if step[0] < start]
        self._gain_steps = [*earlier, (start, factors[:, None])]

    def draw(self, first: int, count: int) -> np.ndarray:
        """The medium's next terms, (count, M, L, K), as frames from ``first`` on meet them."""
        terms, end = self.medium.draw(count), count
        for start, factors in self._gain_steps[::-1]:
            begin = min(max(start - first, 0), end)
            terms[begin:end] *= factors
            if not (end := begin):
                break
        if (troubles := self._impairer.factors(first, count)) is not None:
            terms *= troubles[:, :, None]
        return terms

    def channel(self, first: int, terms: np.ndarray, time: float | None = None) -> np.ndarray:
        """The true H, (F, S, M, K), at a sample of the frame; by default the pilots' middle."""
        return self._propagation.channel(first, terms, time)

    def receive(self, first: int, sent: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """(F, K, n_samples) -> (F, M, n_samples), less the frames that are held back."""
        start, self._next_frame = first - self.n_held, first + len(sent)
        return self._at_station(start, self._propagation.receive(first, sent, terms))

    def flush(self) -> np.ndarray:
        """The frames that are held back; there must be some. Silence is taken to follow them."""
        return self._at_station(self._next_frame - self.n_held, self._propagation.flush())

    def forget_echoes(self) -> None:
        """For a gap in the frames."""
        self._propagation.forget_echoes()

    def _at_station(self, first: int, samples: np.ndarray) -> np.ndarray:
        if not len(samples):
            return samples
        noisy = self._front_end.add_noise(first, samples)
        return self._front_end.convert(self._impairer.spoil(first, noisy))


def _cycles_per_sample(offsets: ArrayLike, n_users: int, rate: float | None) -> np.ndarray:
    if rate is not None:
        return per_user("frequency_offsets", offsets, n_users, -rate / 2, rate / 2) / rate
    if checks.numeric_array("frequency_offsets", offsets, "iuf").any():
        raise InputError("frequency_offsets are in Hz, so they need a sample_rate")
    return np.zeros(n_users)

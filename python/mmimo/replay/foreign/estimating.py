"""The channel in each frame of another system's capture."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import islice

import numpy as np
import scipy.signal

from mmimo.core import checks
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_FRAME_BYTES, MAX_FRAME_SAMPLES
from mmimo.recordings.limits import MAX_TICK
from mmimo.recordings.recording import Recording
from mmimo.replay.estimating import Batch
from mmimo.replay.foreign.pilots import ForeignPilots
from mmimo.replay.foreign.solver import PilotSolver

SEARCH_ANTENNAS, MOST_SEARCH_USERS = 4, 32
# Against other samples, each user's pilots match by 1, with a standard deviation of 1 at most.
MATCH_MARGIN = 9.0
LEVEL_FRAMES = 16
# The noise that is assumed at least, and where it cannot be measured, as shares of the power.
LEAST_NOISE, USUAL_NOISE = 1e-7, 1e-3


class ForeignEstimates:
    """Iterate over it as over ``estimate_recording``. Frames stay on their grid across gaps.

    Args:
        period: the samples from one frame to the next; None if there is only one.
        offset: where the first pilot symbol's prefix begins; None to search for it.

    Attributes:
        noise_var: from the FFT bins outside the pilots' band; None if there are none.
        method: how the channel is estimated, in words.
    """

    def __init__(
        self,
        recording: Recording,
        pilots: ForeignPilots,
        period: int | None,
        offset: int | None,
        first_frame: int = 0,
    ) -> None:
        self._recording, self._pilots = recording, pilots
        if period is not None:
            checks.integer("frame_samples", period, pilots.n_samples, MAX_TICK)
        self._period, self._first = period, checks.integer("first_frame", first_frame, 0, MAX_TICK)
        self.shape = len(pilots.bins), recording.n_antennas, pilots.values.shape[3]
        if (
            8 * recording.n_antennas * max(len(pilots.bins) * self.shape[2], pilots.n_samples)
            > MAX_FRAME_BYTES
        ):
            raise InputError(f"one frame is over the limit of {MAX_FRAME_BYTES >> 20} MiB")
        self.position = 0
        self.warnings: list[str] = []
        self.offset = self._checked_offset(offset)
        spectra = [self._spectra(at) for _, at in islice(self._frames(), LEVEL_FRAMES)]
        if not spectra:
            raise InputError(
                f"found no whole pilots from sample {self.offset} on in the recording's "
                f"{recording.n_samples}; they have {pilots.n_samples}"
            )
        self._measure_levels(abs(np.nan_to_num(spectra, posinf=0, neginf=0).astype(complex)) ** 2)
        self._solver = lru_cache(maxsize=32)(self._make_solver)
        longest = self._solver(self._first % len(pilots.values)).longest_delay
        self.method = (
            "least squares" if longest is None else f"LMMSE for delays up to {longest:.0f} samples"
        )

    def __iter__(self) -> Iterator[Batch]:
        for index, position in self._frames():
            solver = self._solver(index % len(self._pilots.values))
            with np.errstate(invalid="ignore", over="ignore"):
                h = solver.solve(self._spectra(position)[..., self._pilots.bins].transpose(2, 0, 1))
            error_var = solver.error_var * (np.nan if self.noise_var is None else 1)
            self.position = position
            yield Batch(
                np.array([index], np.uint64),
                np.ascontiguousarray(h[None], np.complex64),
                np.ascontiguousarray(error_var[None], np.float32),
            )

    def _frames(self) -> Iterator[tuple[int, int]]:
        """The index and position of each frame whose pilots lie within one segment."""
        period, segments = self._period or MAX_TICK, self._recording.segments
        for segment in segments:
            begin = segment.tick - segments[0].tick - self.offset
            last = (begin + segment.n_samples - self._pilots.n_samples) // period
            for f in range(max(-(-begin // period), 0), last + 1):
                yield self._first + f, segment.start + f * period - begin

    def _spectra(self, position: int) -> np.ndarray:
        return self._pilots.spectra(self._recording.read(position, self._pilots.n_samples))

    def _measure_levels(self, powers: np.ndarray) -> None:
        """From (F, M, N, fft_size). Other signals may lie between the pilots, but not outside."""
        bins, size = self._pilots.bins, self._pilots.fft_size
        self._power = max(float(powers[..., bins].mean()), 1e-60)
        outside = np.setdiff1d(np.arange(size), np.r_[0, bins[0] : bins[-1] + 1] % size)
        self.noise_var = (
            float(np.median(powers[..., outside].mean(axis=(0, 1, 2)))) if outside.size else None
        )

    def _make_solver(self, place: int) -> PilotSolver:
        pilots, power = self._pilots, self._power
        noise = (
            USUAL_NOISE * power
            if self.noise_var is None
            else max(self.noise_var, LEAST_NOISE * power)
        )
        cp_len = int(pilots.prefixes.max())
        return PilotSolver(pilots.values[place], pilots.bins, pilots.fft_size, cp_len, power, noise)

    def _checked_offset(self, given: int | None) -> int:
        """A found one puts the strongest path a quarter into the prefix."""
        cp_len = int(self._pilots.prefixes.max())
        begin = 0 if given is None else checks.integer("offset", given, 0, MAX_TICK)
        if given is not None:
            begin = max(given - min(self._period or MAX_FRAME_SAMPLES, MAX_FRAME_SAMPLES) // 2, 0)
        strongest = self._search(begin)
        nowhere = (
            "the pilots are not found in the samples; check the FFT size, prefix and bin order"
        )
        if given is None:
            if strongest is None:
                raise InputError(nowhere)
            return max(strongest - cp_len // 4, 0)
        if strongest is None:
            self.warnings.append(nowhere)
        elif not -1 <= strongest - given <= cp_len:
            self.warnings.append(
                f"the pilots match best from sample {strongest} on, outside the prefix that begins "
                f"at {given}; change --offset, or give --find-start"
            )
        return given

    def _search(self, begin: int) -> int | None:
        """Where the first frame's pilots match best, within one period from ``begin``."""
        pilots, recording = self._pilots, self._recording
        available = recording.segments[0].n_samples - begin if recording.segments else 0
        n_starts = min(self._period or MAX_FRAME_SAMPLES, MAX_FRAME_SAMPLES)
        if (count := min(n_starts + pilots.n_samples - 1, available)) < pilots.n_samples:
            return None
        samples = np.concatenate(
            [
                recording.read(begin + n, min(1 << 14, count - n))[:SEARCH_ANTENNAS]
                for n in range(0, count, 1 << 14)
            ],
            axis=1,
        )
        samples = np.nan_to_num(samples, posinf=0, neginf=0).astype(complex)
        running = np.r_[0, np.cumsum((abs(samples) ** 2).sum(axis=0))]
        energies = running[pilots.n_samples :] - running[: -pilots.n_samples] + 1e-9 * running[-1]
        powers = np.zeros(len(energies))
        for user in range(min(self.shape[2], MOST_SEARCH_USERS)):
            known = pilots.waveform(self._first, user)
            matched = scipy.signal.oaconvolve(samples, known[None, ::-1].conj(), "valid", axes=1)
            powers += (abs(matched) ** 2).sum(axis=0) / np.vdot(known, known).real
        best = int(powers.argmax())
        n_users = min(self.shape[2], MOST_SEARCH_USERS)
        match = powers[best] * pilots.n_samples / (energies[best] + 1e-300)
        return begin + best if match > n_users + MATCH_MARGIN * n_users**0.5 else None

"""A basis across subcarriers in which a few vectors hold all users' channels.

The band is cut into subbands of B subcarriers. Their covariance is the same everywhere, since it
is the Fourier transform of the delay profile. Its eigenvectors are the Karhunen-Loeve basis.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from mmimo.core.band import used_bins

# Each subband needs about two vectors more than its delays fill, and the work on a subcarrier grows
# with the vectors. At 100, a prefix of 7 % takes 10 of them.
MAX_LENGTH = 100
# With fewer subcarriers, or fewer sampled subbands, there is nothing to gain or to go by.
MIN_CARRIERS = 8
MIN_SNAPSHOTS = 8
# Sampled from a frame at most. They measure a power to 2 %.
MAX_SNAPSHOTS = 2048
# Each of the first frames gives a new fit. The samples between fits then double, up to 32.
FIRST_FRAMES, LONGEST_FIT_INTERVAL = 3, 32
# Once there are enough snapshots to measure a power to 6 %, only one frame in 8 is sampled.
INTERVAL, ENOUGH_SNAPSHOTS = 8, 256
# Samples fade with a time constant of 16, or of as many as hold twice enough snapshots.
TIME_CONSTANT = 16
# A new basis replaces the present one if it has this share of its error, or half of its vectors,
# or rests on this many times the snapshots.
BETTER, MORE_SNAPSHOTS = 0.85, 2.5
# The delay grid's points to each resolvable delay, and the steps of the fit. A step narrows a
# single path's leakage by 6 dB or more.
OVERSAMPLING = 3
ITERATIONS = 12
# A vector is kept if its power is over the floor by so many standard errors, and by 1 %.
SIGNIFICANCE, MIN_EXCESS = 3.5, 0.01
# Kept beyond those, for timing that moves and for users too weak to show in the sum.
SPARE_VECTORS = 2
# A basis that leaves out more of the channel than this is none.
MAX_LEFT_OUT = 0.2
# Where the antennas' powers are so unequal that under this share of them counts, beams would only
# mix the few strong ones with the others' noise.
MIN_EVEN_SHARE = 0.5


def subband_slices(n_carriers: int) -> list[slice]:
    """Subbands of equal length. Several do not straddle DC, and may overlap by a little."""
    if n_carriers <= MAX_LENGTH:
        return [slice(0, n_carriers)]
    below, above = n_carriers // 2, n_carriers - n_carriers // 2
    count = -(-above // MAX_LENGTH)
    length = min(-(-above // count), below)
    lower = np.linspace(0, below - length, count)
    upper = np.linspace(below, n_carriers - length, -(-above // length))
    return [slice(start, start + length) for start in np.r_[lower, upper].round().astype(int)]


def leak_limit(samples: int) -> float:
    """The factor by which the power outside a basis may rise: 1 dB, and 6 standard errors."""
    return 1.25 + 6 / math.sqrt(samples)


class Basis(NamedTuple):
    """R orthonormal vectors over the B subcarriers of a subband.

    Attributes:
        vectors: (B, R).
        power: the channel's along each, over its mean on a subcarrier; (R,).
        left_out: the share of the channel that lies outside them.
        outside: the mean received power along any other vector, in the units of the samples.
        noise_var: the noise that the floor shows, or the one assumed if that agrees with it.
        antenna_power: None to work in beams, or each antenna's power over the mean, (M,).
    """

    vectors: np.ndarray
    power: np.ndarray
    left_out: float
    outside: float
    noise_var: float
    antenna_power: np.ndarray | None


class BasisLearner:
    """Averages the covariance of Y across a subband, over subbands, antennas and pilot symbols.

    Attributes:
        basis: the latest fit. None where the subcarriers are best taken one by one.
        next_frame: the count of frames at which ``add`` is due.
    """

    def __init__(self, n_carriers: int, n_antennas: int) -> None:
        self._slices = subband_slices(n_carriers)
        self._bins = used_bins(n_carriers)[self._slices[0]]
        self._sum = np.zeros((len(self._bins),) * 2, complex)
        self._antenna_sum = np.zeros(n_antennas)
        self._snapshots = self._snapshots_of_basis = 0.0
        self._trusts_noise = True
        self._samples = self._next_fit = self.next_frame = 0
        self.basis: Basis | None = None

    def sample_anew(self) -> None:
        """Samples the next frame, and fits. Without a basis so far, it starts from that frame."""
        self.next_frame = self._next_fit = 0
        if self.basis is None:
            self._samples = 0

    def add(self, Y: np.ndarray, frame: int) -> bool:
        """Samples one frame, (S, M, N). Returns whether a new fit is due."""
        columns = Y.reshape(len(Y), -1)
        # Where there are too many, each subband gives other antennas and symbols.
        most = MAX_SNAPSHOTS * (1 if self._samples else 4)
        stride = -(-len(self._slices) * columns.shape[1] // most) | 1
        snapshots = np.hstack(
            [columns[band, (frame + j) % stride :: stride] for j, band in enumerate(self._slices)]
        ).astype(complex)
        covariance, count = snapshots @ snapshots.conj().T, snapshots.shape[1]
        keep = 1 - 1 / max(TIME_CONSTANT, 2 * ENOUGH_SNAPSHOTS / count)
        if self.basis is not None and self._has_moved(self.basis, covariance, count):
            self._samples = 0
        if not self._samples:
            keep = 0
        self._sum = keep * self._sum + covariance
        self._snapshots = keep * self._snapshots + count
        some = Y[:: -(-len(Y) // MAX_LENGTH)].astype(complex)
        self._antenna_sum = keep * self._antenna_sum + (abs(some) ** 2).sum(axis=(0, 2))
        self._samples += 1
        settled = self._samples >= FIRST_FRAMES and self._snapshots >= ENOUGH_SNAPSHOTS
        self.next_frame = frame + (INTERVAL if settled else 1)
        if self._samples > FIRST_FRAMES and self._samples < self._next_fit:
            return False
        self._next_fit = min(2 * self._samples, self._samples + LONGEST_FIT_INTERVAL)
        return True

    def _has_moved(self, basis: Basis, covariance: np.ndarray, count: int) -> bool:
        samples = (len(covariance) - len(basis.power)) * count
        inside = np.vdot(basis.vectors, covariance @ basis.vectors).real
        outside = (covariance.trace().real - inside) / max(samples, 1) / basis.outside
        return samples > 0 and not 1 / leak_limit(samples) ** 2 < outside < leak_limit(samples)

    def fit(self, signal: float, noise_var: float) -> Basis | None:
        """``signal`` and ``noise_var`` are the powers that a sample of Y is expected to have."""
        if self._snapshots < MIN_SNAPSHOTS or not self._sum.any():
            return self.basis
        vectors = np.linalg.eigh(self._toeplitz_fit())[1][:, ::-1]
        power = self._power_along(vectors)
        margin = max(SIGNIFICANCE / np.sqrt(self._snapshots), MIN_EXCESS)
        # 100 dB under the signal, the floor is rounding.
        floor = max(float(power[-len(power) // 4 :].mean()), 1e-10 * power.mean())
        for _ in range(2):
            floor = max(float(power[power < floor * (1 + margin)].mean()), floor)
        shows = power > floor * (1 + margin)
        structured, total = power.mean() - floor, power.mean() - noise_var
        # Later on, a basis must be twice as good to be taken up, lest it come and go.
        late = self.basis is None and self._samples > FIRST_FRAMES
        share = MAX_LEFT_OUT / 2 if late else MAX_LEFT_OUT
        # A floor over the noise is the channel's own if the signal falls short without it.
        if floor - noise_var * (1 + margin / 4) > share * total and structured * total < signal**2:
            self.basis = None
        elif shows.any():
            first_gap = np.argmin(np.r_[shows[:-1] | shows[1:], False])
            shows[: first_gap + SPARE_VECTORS] = True
            # Otherwise it is the noise, unless the assumed one has always agreed with it.
            if abs(floor / noise_var - 1) > margin or not self._trusts_noise:
                self._trusts_noise = False
                noise_var = max(floor, float(power[~shows].sum()) / max((~shows).sum(), 1))
            basis = self._measured(vectors[:, shows], floor, noise_var, margin)
            self.basis = basis if basis.left_out < share else None
        return self.basis

    def _measured(
        self, vectors: np.ndarray, floor: float, noise_var: float, margin: float
    ) -> Basis:
        """The basis of ``vectors``, or of the present ones if those are about as good."""
        length, whole = len(vectors), self._sum.trace().real / self._snapshots
        antennas = self._uneven_antennas(floor * length / whole)
        if (old := self.basis) is not None and self._samples > 1:
            errors = [self._expected_error(some, floor) for some in (vectors, old.vectors)]
            better = errors[0] < BETTER * errors[1] or 2 * vectors.shape[1] < len(old.power)
            if not better and self._snapshots < MORE_SNAPSHOTS * self._snapshots_of_basis:
                vectors = old.vectors
            if self._samples > FIRST_FRAMES and (antennas is None) != (old.antenna_power is None):
                antennas = old.antenna_power
        if old is None or vectors is not old.vectors:
            self._snapshots_of_basis = self._snapshots
        power = self._power_along(vectors)
        others = length - len(power)
        outside = max((whole - power.sum()) / others, floor) if others else floor
        channel = np.maximum(power - min(floor, noise_var), floor * margin / 8)
        # What chance could give does not count.
        chance = 1 + 2 / np.sqrt(self._snapshots * max(others, 1))
        left_out = max(outside - noise_var * chance, 0) * others
        total = channel.sum() + left_out
        return Basis(
            vectors, channel * length / total, left_out / total, outside, noise_var, antennas
        )

    def _expected_error(self, vectors: np.ndarray, floor: float) -> float:
        """Of a Wiener filter on ``vectors`` that averages 4 frames, in units of the ``floor``."""
        kept = self._power_along(vectors) / floor - 1
        whole = self._sum.trace().real / self._snapshots / floor - len(self._sum)
        positive = np.maximum(kept, 0)
        return float((positive / (1 + 4 * positive)).sum() + max(whole - kept.sum(), 0))

    def _power_along(self, vectors: np.ndarray) -> np.ndarray:
        return np.einsum("br,br->r", vectors.conj(), self._sum @ vectors).real / self._snapshots

    def _toeplitz_fit(self) -> np.ndarray:
        """C = sum_d p_d f_d f_d^H for a grid of delays d, by maximum likelihood.

        With the sample covariance Q, each step multiplies p_d by

            f_d^H C^-1 Q C^-1 f_d / f_d^H C^-1 f_d

        It has B unknowns where Q has B^2, so one frame is enough.
        """
        length, n_delays = len(self._bins), OVERSAMPLING * len(self._bins)
        lags = np.subtract.outer(self._bins, self._bins) % n_delays

        def along_delays(matrix: np.ndarray) -> np.ndarray:
            """f_d^H matrix f_d, from the sums of its diagonals."""
            sums = [
                np.bincount(lags.ravel(), x.ravel(), n_delays) for x in (matrix.real, matrix.imag)
            ]
            return np.fft.fft(sums[0] + 1j * sums[1]).real

        def covariance(profile: np.ndarray) -> np.ndarray:
            return np.fft.ifft(profile)[lags] + loading

        loading = 1e-7 * np.eye(length)
        sample = self._sum * (length / self._sum.trace().real) + loading
        profile = along_delays(sample) / length
        for _ in range(ITERATIONS):
            inverse = scipy.linalg.inv(covariance(profile), check_finite=False)
            step = along_delays(inverse @ sample @ inverse) / along_delays(inverse)
            profile *= np.maximum(step, 1e-3)
        return covariance(profile)

    def _uneven_antennas(self, noise_share: float) -> np.ndarray | None:
        power = self._antenna_sum / self._antenna_sum.mean()
        if 1 / np.mean(power**2) > MIN_EVEN_SHARE:
            return None
        power = np.maximum(power - noise_share, power / 10) + 1e-3
        return power / power.mean()

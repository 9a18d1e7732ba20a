"""Gains and delay profiles from the pilots of a wideband plan.

Transformed to delays, each code's pilots show a circle of G taps (see ``Band``). Their mean power
in hop p, on code n, at tap d is

    m[p, n, d] = sum over the users k on code n, and their taps j, of
                 v[k, j] kernel[d - shift[p, k] - j]   +   noise_var / G

where v[k, j] is the pilot energy that arrives through tap j, and the kernel is the blur of a band
of S subcarriers. The fit finds v. Where two users' taps lie on each other, hopping tells them
apart. Without it they share that power as their profiles in the plan suggest.
"""

import numpy as np
import scipy.fft
import scipy.ndimage

from mmimo.core.band import Band
from mmimo.core.delay_profiles import default_paths, on_grid
from mmimo.core.kernel import native
from mmimo.core.limits import MIN_LEVEL
from mmimo.learning.fit import GainFit, finite_batches
from mmimo.plan import PilotPlan

DC_STEPS = 2  # the second no longer mistakes the constant for power
DC_SMOOTHING_TAPS = 9  # so that a tap which fades by chance does not count as quiet
STEPS = 200
SETTLED = 1e-5  # a step that gains less log-likelihood than this for each tap is the last
# Single-precision samples and the taper's sidelobes hide what lies further under the mean power.
DYNAMIC_RANGE = 1e-9
# A tap stands for paths anywhere around it, so it is handed on as two, in taps from its middle.
PATH_OFFSETS = np.array([-0.25, 0.25])
# Each profile keeps some of the default one, as room for paths that appear later: this share of
# the weakest user's energy, for which a neighbour's reserve is noise.
RESERVE = 1e-3
HELD_SHARE = 0.01  # a tap outside the prefix is fitted if the plan has so much of a user there
CORE_SHARE = 0.9  # a gain's standard error is that of the taps that hold this share of it


def delay_spectra(Y: np.ndarray, plan: PilotPlan, first: int) -> tuple[np.ndarray, np.ndarray]:
    """The taps' powers in Y (F, S, M, N), summed over antennas and finite frames for each hop.

    Returns those sums, (P, N, G), and how many rows each has, (P,).
    """
    band = _band(plan)
    sums, n_rows = np.zeros((plan.period, plan.n_pilots, band.grid)), np.zeros(plan.period, int)
    taper = _taper(band)[band.bins] / np.sqrt(band.grid)
    below = band.n_subcarriers // 2
    for frames, places in finite_batches(Y):
        by_code = scipy.fft.ifft(frames, norm="ortho") if plan.n_pilots > 1 else frames
        values = np.ascontiguousarray(by_code.transpose(0, 3, 2, 1), np.complex64)
        # At a peak near 1, powers fit into single precision. A power of two rounds nothing.
        parts = values.view(np.float32)
        peak = max(float(parts.max(initial=0)), -float(parts.min(initial=0)), MIN_LEVEL)
        peak = 2.0 ** round(np.log2(peak))
        values *= (taper / peak).astype(np.float32)
        taps = np.zeros((*values.shape[:3], band.grid), np.complex64)
        taps[..., band.grid - below :] = values[..., :below]
        taps[..., 1 : band.n_subcarriers - below + 1] = values[..., below:]
        rows = taps.reshape(-1, band.grid)
        native.fft(rows, rows, inverse=True)
        hops = (first % plan.period + places) % plan.period
        np.add.at(sums, hops, peak**2 * _powers_with_dc(taps))
        np.add.at(n_rows, hops, Y.shape[2])
    return sums, n_rows


def _powers_with_dc(taps: np.ndarray) -> np.ndarray:
    """(F, N, M, G) -> the power over all antennas, (F, N, G), as if the DC bin were in use.

    The empty bin adds one constant to all taps, which would spread 2.7 / S of a strong user over
    the weak ones. The quiet taps show that constant, so it is their mean, weighted by 1 / power.
    It is taken out of ``taps``.
    """
    power = _powers(taps)
    for _ in range(DC_STEPS):
        local = scipy.ndimage.uniform_filter1d(power, DC_SMOOTHING_TAPS, mode="wrap")
        weights = 1 / (
            abs(local) + DYNAMIC_RANGE * local.mean(axis=2, keepdims=True) + MIN_LEVEL**2
        )
        weights = (weights / weights.sum(axis=2, keepdims=True)).astype(np.complex64)
        taps -= taps @ weights[..., None]
        power = _powers(taps)
    return power


def _powers(taps: np.ndarray) -> np.ndarray:
    parts = taps.view(np.float32)
    squares = np.einsum("fnmg,fnmg->fng", parts, parts).astype(float)
    return np.asarray(squares[..., ::2] + squares[..., 1::2])


def distinct_places(plan: PilotPlan) -> int:
    """How many active users differ from all before them in code or shift, in some frame."""
    band = _band(plan)
    return np.unique(np.vstack([band.codes, band.shifts])[:, plan.active], axis=1).shape[1]


def fit_profiles(
    sums: np.ndarray, n_rows: np.ndarray, plan: PilotPlan, noise_var: float
) -> GainFit:
    """Maximum likelihood for powers p that are exponentially distributed around m, by

        v <- v * A^T(rows p / m^2) / A^T(rows / m),

    where A maps v to m. The first two arguments are the results of ``delay_spectra``.
    """
    band, seen = _band(plan), np.flatnonzero(n_rows)
    first_tap, planned, default = _starting_profiles(band)
    model = _Model(plan, seen, first_tap, planned.shape[1])
    rows = n_rows[seen, None, None]
    scale = sums.sum() / n_rows.sum() + noise_var
    power = sums[seen] / (rows * scale)
    floor = max(noise_var / scale, DYNAMIC_RANGE) / band.grid
    shapes = (planned + default) / 2 * plan.active[:, None]
    energies = shapes / max(plan.active.sum(), 1)
    misfit = np.inf
    for _ in range(STEPS):
        mean = model.spread(energies) + floor
        before, misfit = misfit, (power / mean + np.log(mean)).mean()
        if abs(before - misfit) < SETTLED:
            break
        energies = energies * model.gather(rows * power / mean**2) / model.gather(rows / mean)
    # The likelihood cares as much for a sidelobe as for a peak. This last step deals out the
    # power that is really there, in the shares that were found.
    mean = model.spread(energies) + floor
    energies = energies * model.gather(rows * power / mean) / n_rows.sum()

    totals = energies.sum(axis=1)
    learned = np.divide(energies, totals[:, None], out=planned.copy(), where=totals[:, None] > 0)
    core = _core((learned + planned) / 2)
    variance = (core / model.pick(rows / mean**2)).sum(axis=1) * model.blur_taps
    factors = scale / plan.powers
    gains = np.maximum(np.maximum(totals, np.sqrt(variance) / 2) * factors, MIN_LEVEL)
    taps = first_tap + np.arange(planned.shape[1])
    delays = (taps[:, None] + PATH_OFFSETS).ravel() * band.samples_per_tap
    levels = np.where(plan.active, gains * plan.powers, np.inf)[:, None]
    reserve = RESERVE * levels.min() / levels if plan.active.any() else 0.0
    paths = np.repeat((1 - reserve) * learned + reserve * default, len(PATH_OFFSETS), axis=1)
    return GainFit(
        gains * plan.active,
        np.sqrt(variance) * factors * plan.active,
        paths / len(PATH_OFFSETS),
        np.clip(delays, -band.fft_size, band.fft_size),
    )


def planned_profiles(plan: PilotPlan) -> np.ndarray:
    """The plan's own profiles, on the paths of a fit."""
    planned = _starting_profiles(_band(plan))[1]
    return np.repeat(planned, len(PATH_OFFSETS), axis=1) / len(PATH_OFFSETS)


def on_common_taps(*profiles: tuple[int, np.ndarray]) -> tuple[int, list[np.ndarray]]:
    """Pads each (first tap, (any, W) powers) to the taps of them all."""
    first = min(start for start, _ in profiles)
    end = max(start + powers.shape[1] for start, powers in profiles)
    return first, [
        np.pad(powers, [(0, 0), (start - first, end - start - powers.shape[1])])
        for start, powers in profiles
    ]


class _Model:
    """The map A from the users' taps, (K, W), to the circles of some hops, (hops, N, G)."""

    def __init__(self, plan: PilotPlan, hops: np.ndarray, first_tap: int, n_taps: int) -> None:
        band = _band(plan)
        self._shape = len(hops), plan.n_pilots, band.grid
        circles = np.arange(len(hops))[:, None] * plan.n_pilots + band.codes[hops]
        taps = (band.shifts[hops, :, None] + first_tap + np.arange(n_taps)) % band.grid
        self._places = circles[..., None] * band.grid + taps
        kernel = abs(scipy.fft.ifft(_taper(band), norm="ortho")) ** 2
        self._response = scipy.fft.rfft(kernel).real
        self.blur_taps = 1 / (kernel**2).sum()  # so many neighbouring taps count as one

    def spread(self, energies: np.ndarray) -> np.ndarray:
        weights = np.broadcast_to(energies, self._places.shape).ravel()
        circles = np.bincount(self._places.ravel(), weights, np.prod(self._shape))
        return self._blurred(circles.reshape(self._shape))

    def gather(self, circles: np.ndarray) -> np.ndarray:
        """A^T."""
        return self.pick(self._blurred(circles))

    def pick(self, circles: np.ndarray) -> np.ndarray:
        """For each user's taps, the sum over the hops of what lies at their places."""
        return circles.ravel()[self._places].sum(axis=0)

    def _blurred(self, circles: np.ndarray) -> np.ndarray:
        blurred = scipy.fft.irfft(scipy.fft.rfft(circles) * self._response, self._shape[2])
        return np.maximum(blurred, np.finfo(float).eps * circles.max() + np.finfo(float).tiny)


def _band(plan: PilotPlan) -> Band:
    assert plan.band is not None
    return plan.band


def _taper(band: Band) -> np.ndarray:
    """A Hann window of energy 1 over the band, (G,), which keeps strong users off weak ones."""
    window, bins = np.zeros(band.grid), np.sort(np.append(band.bins, 0))
    window[bins] = np.hanning(bins.size + 2)[1:-1]
    return window / np.linalg.norm(window)


def _starting_profiles(band: Band) -> tuple[int, np.ndarray, np.ndarray]:
    """The first tap, the plan's profiles (K, W), and the default, which fills the prefix (1, W)."""
    default = on_grid(*default_paths(band.cp_len), band.fft_size, band.grid, band.n_subcarriers)
    start, n_taps = default[0], default[1].shape[1]
    first, (planned, padded) = on_common_taps((band.first_tap, band.profiles), default)
    # Each new plan adds the leakage of its paths at both ends, which must not grow for ever.
    peaks = planned.max(axis=0)
    held = np.flatnonzero(peaks >= min(HELD_SHARE, peaks.max())) + first
    kept = np.s_[:, min(start, held[0]) - first : max(start + n_taps, held[-1] + 1) - first]
    return min(start, int(held[0])), planned[kept], padded[kept]


def _core(profiles: np.ndarray) -> np.ndarray:
    """A mask of the strongest taps that hold ``CORE_SHARE`` of each profile."""
    falling = -np.sort(-profiles, axis=1)
    last = (falling.cumsum(axis=1) < CORE_SHARE * falling.sum(axis=1, keepdims=True)).sum(axis=1)
    return profiles >= np.take_along_axis(falling, last[:, None], axis=1)

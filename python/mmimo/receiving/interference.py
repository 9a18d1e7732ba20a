"""Learns the covariance of noise and interference, as a ``Whitening``."""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from mmimo.link.decisions import CANDIDATE_BITS, nearest_points
from mmimo.receiving.snapshot import Fit, Snapshot, fit
from mmimo.receiving.whitening import Whitening

MAX_RANK = 8
# An eigenvalue stands out at twice the largest that white noise gives (Marchenko and Pastur).
EDGE_MARGIN = 2.0
# A residual is searched from 1.8 dB over what is expected, and a null must take 1 dB off it.
LEAST_EXCESS, LEAST_GAIN = 1.5, 1.25
# If the nulls leave more than this of the decisions' residual, the users themselves are at fault.
MOST_LEFT = 0.8
CLEAR_DECISIONS = 0.12  # the mean squared distance to the nearest point, as at 9 dB
DECISION_ROUNDS = 5


class Spikes(NamedTuple):
    """A covariance as ``floor`` I + U diag(``powers`` - ``floor``) U^H; U is ``directions``."""

    floor: float
    powers: np.ndarray
    directions: np.ndarray

    def own_noise(self) -> np.ndarray:
        """The power at each port that the other ports cannot predict, (M,)."""
        shares = abs(self.directions) ** 2 @ (1 - self.floor / self.powers)
        return np.asarray(self.floor / np.maximum(1 - shares, 1e-12))


def find_spikes(samples: np.ndarray, least: float, most: int = MAX_RANK) -> Spikes:
    """The directions in (M, n) ``samples`` that stand out from the rest, and over ``least``."""
    n_ports, n = samples.shape
    most = min(most, n_ports // 2, n // 2)
    total = np.vdot(samples, samples).real / n
    if not most or not total:
        return Spikes(total / n_ports, np.zeros(0), np.zeros((n_ports, 0)))
    powers, directions = _principal(samples, most)
    ranks = np.arange(most + 1)
    rest = np.maximum(total - np.r_[0, np.cumsum(powers)], 1e-12 * total)
    floors = rest / (n_ports - ranks) * n / (n - ranks)
    edges = EDGE_MARGIN * (1 + np.sqrt(n_ports / n)) ** 2 * floors[1:]
    rank = int(ranks[1:][powers > np.maximum(edges, least)].max(initial=0))
    return Spikes(floors[rank], powers[:rank], directions[:, :rank])


def _principal(samples: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The sample covariance's largest eigenvalues, falling, and their vectors as columns."""
    n_ports, n = samples.shape
    wide = n >= n_ports
    gram = samples @ samples.conj().T if wide else samples.conj().T @ samples
    if not np.isfinite(gram).all():
        raise np.linalg.LinAlgError("the covariance is not finite")
    values, vectors = scipy.linalg.eigh(gram, subset_by_index=(len(gram) - count, len(gram) - 1))
    if not wide:
        vectors = samples @ vectors
        vectors /= np.maximum(np.linalg.norm(vectors, axis=0), 1e-300)
    return values[::-1].clip(0) / n, vectors[:, ::-1]


class Cancelled(NamedTuple):
    """What the search of one band's residual gave.

    Attributes:
        before, after: the residual's power in each free dimension.
        samples: (M, n), what the users' decisions leave of the data. None if nothing was found.
        cured: whether the symbols are clear with the nulls. A wrong timing leaves a residual like
            an interferer's too, but no null cures it.
    """

    whitening: Whitening
    before: float
    after: float
    samples: np.ndarray | None
    cured: bool


def cancel_residual(
    snapshot: Snapshot, band: int, whitening: Whitening, bits: int | None, scale: float
) -> Cancelled:
    """Adds nulls to ``whitening`` for interferers that show only while the users send.

    The linear residual shows that there is one, but not its whole direction: what lies along the
    users' channels passes for their symbols. The residual of hard decisions has it all, and each
    null improves the decisions for the next round. ``scale`` multiplies the expected noise.
    """
    chosen = snapshot.bands == band
    channel, data, noise = snapshot.channel[chosen], snapshot.data[chosen], snapshot.noise[chosen]
    expected, n_ports = scale * noise.mean(), np.count_nonzero(whitening.weights)

    def attempt(trial: Whitening) -> tuple[Fit, float]:
        found = fit(trial.in_band(band, channel), trial.in_band(band, data), noise)
        # A null's dimension counts as empty, so that nulling mere noise gains nothing.
        added = trial.ranks[band] - start
        free = max(n_ports - found.shares.sum(axis=1).mean() - added, 0.5)
        return found, float((abs(found.residual) ** 2).sum(axis=1).mean() / free)

    def search(refit: Fit, rest: float, blind: bool) -> tuple[float, Whitening, Fit, float, Any]:
        """One more null; first the power that it leaves of the decisions' residual.

        A ``blind`` search starts from the data's strongest direction, for an interferer so strong
        that the first decisions follow it.
        """
        for decisions in range(DECISION_ROUNDS):
            # Until an interferer is down, only the coarsest decisions mean anything.
            decided = _decide(refit, bits if decisions > 1 else 2) * (decisions > 0 or not blind)
            left = np.concatenate(data - channel @ decided, axis=1)
            powers, directions = _principal(whitening.in_band(band, left), 1)
            gain = np.sqrt(min(rest, expected) / max(powers[0], expected))
            trial = whitening.suppressing(band, directions[:, 0], gain)
            refit, rest = attempt(trial)
            # With the decisions right, the residual is down to the noise in every direction.
            if (power := np.mean(abs(trial.in_band(band, left)) ** 2)) < LEAST_EXCESS * expected:
                break
        return power, trial, refit, rest, left

    given, start = whitening, whitening.ranks[band]
    found, level = attempt(whitening)
    before, samples = level, None
    most = min(MAX_RANK, n_ports - found.shares.sum(axis=1).mean() - 1)
    while level > LEAST_EXCESS * expected and whitening.ranks[band] + 1 <= most:
        best = search(found, level, blind=False)
        if best[0] > LEAST_EXCESS * expected:
            best = min(best, search(found, level, blind=True), key=lambda result: result[0])
        _, trial, refit, rest, left = best
        if rest * LEAST_GAIN > level:
            break
        whitening, found, level, samples = trial, refit, rest, left
    if samples is not None:
        old, new = (np.linalg.norm(each.in_band(band, samples)) for each in (given, whitening))
        if new**2 < MOST_LEFT * old**2:
            doubt = np.mean(abs(found.symbols - _decide(found, bits)) ** 2)
            return Cancelled(whitening, before, level, samples, bool(doubt < CLEAR_DECISIONS))
    return Cancelled(given, before, before, None, False)


def _decide(found: Fit, bits: int | None) -> np.ndarray:
    """Hard decisions, or zeros for an idle user. Without ``bits``, on the likeliest QAM."""
    symbols = found.symbols / np.maximum(found.shares, 1e-3)[..., None]
    candidates = CANDIDATE_BITS if bits is None else (bits,)
    options = np.stack([np.zeros_like(symbols), *(nearest_points(symbols, b) for b in candidates)])
    errors = (abs(options - symbols) ** 2).mean(axis=(1, 3))
    best = 1 + (errors[1:] * 2.0 ** np.array(candidates)[:, None]).argmin(axis=0)
    best[errors[0] < 0.25] = 0
    return np.asarray(np.take_along_axis(options, best[None, None, :, None], axis=0)[0])

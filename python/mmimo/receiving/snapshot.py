"""A few whole frames, kept for a closer look."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mmimo.plan import PilotPlan

# Symbols examined in each band, over all its subcarriers and frames.
FLAT_SYMBOLS, BAND_SYMBOLS = 1024, 192
MOST_MATRICES = 16
# No estimator leaves much more unexplained than this times what LMMSE does.
MOST_ERROR = 4.0


class KeptFrame(NamedTuple):
    """As received, before any whitening. All have a subcarrier axis first; ``noise`` is v, (S,)."""

    frame_index: int
    pilots: np.ndarray | None
    data: np.ndarray
    h: np.ndarray
    noise: np.ndarray


class Fit(NamedTuple):
    """MMSE detection of n matrices.

    Attributes:
        symbols: x, (n, K, T), shrunk by ``shares``, (n, K), which is sinr / (1 + sinr).
        residual: y - B x, (n, M, T).
        leverage: how much of each port's own noise ends up in its row of B x, (n, M).
    """

    symbols: np.ndarray
    shares: np.ndarray
    residual: np.ndarray
    leverage: np.ndarray


def loaded_gram(channel: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """B^H B + v I, with v no less than single precision can tell from nothing."""
    gram = channel.conj().transpose(0, 2, 1) @ channel
    diagonal = np.einsum("nkk->nk", gram)
    diagonal += np.maximum(noise[:, None], 1e-7 * diagonal.real)
    return np.asarray(gram)


def fit(channel: np.ndarray, data: np.ndarray, noise: np.ndarray) -> Fit:
    """``channel`` is B, (n, M, K); ``data`` is (n, M, T); ``noise`` is v, (n,)."""
    filters = np.linalg.solve(loaded_gram(channel, noise), channel.conj().transpose(0, 2, 1))
    symbols, products = filters @ data, (filters.transpose(0, 2, 1) * channel).real
    return Fit(symbols, products.sum(axis=1), data - channel @ symbols, products.sum(axis=2))


@dataclass(frozen=True)
class Snapshot:
    """n subcarriers out of ``frames``, in double precision.

    Attributes:
        rows, carriers, bands: each one's place in ``frames``, subcarrier and band, (n,).
        channel: B = h diag(sqrt(p)) of the active users, (n, M, K).
        data: (n, M, T).
        noise: v, (n,).
    """

    frames: list[KeptFrame]
    rows: np.ndarray
    carriers: np.ndarray
    bands: np.ndarray
    channel: np.ndarray
    data: np.ndarray
    noise: np.ndarray

    @classmethod
    def of(
        cls, frames: list[KeptFrame], plan: PilotPlan, bands: np.ndarray, profile: np.ndarray
    ) -> "Snapshot":
        """Spread evenly over each band, and with its worst subcarrier by ``profile``."""
        n_bands, n_symbols = bands[-1] + 1, frames[0].data.shape[-1]
        budget = max(FLAT_SYMBOLS // n_bands, BAND_SYMBOLS)
        n_symbols = min(n_symbols, budget // min(len(frames), 4))
        most = MOST_MATRICES * (4 if n_bands == 1 else 1)
        per_frame = max(min(budget // n_symbols, most) // len(frames), 1)
        chosen = []
        for band in range(n_bands):
            members = np.flatnonzero(bands == band)
            spread = members[(np.arange(per_frame) * 2 + 1) * len(members) // (2 * per_frame)]
            chosen.append(np.union1d(spread, members[profile[members].argmax()]))
        picked = np.concatenate(chosen)

        def gathered(part: Callable[[KeptFrame], np.ndarray]) -> np.ndarray:
            return np.concatenate([part(frame)[picked] for frame in frames])

        # An estimator may count an interferer as its own error, and so make it look expected.
        most_noise = np.inf
        if not plan.wideband:
            most_noise = MOST_ERROR * (plan.noise_var + (plan.nmse * plan.gains) @ plan.data_powers)
        carriers = np.tile(picked, len(frames))
        return cls(
            frames,
            np.repeat(np.arange(len(frames)), len(picked)),
            carriers,
            bands[carriers],
            (gathered(lambda frame: frame.h) * np.sqrt(plan.data_powers))[..., plan.active],
            gathered(lambda frame: frame.data[..., :n_symbols]).astype(complex),
            np.minimum(gathered(lambda frame: frame.noise), most_noise),
        )

"""The estimators side by side, with the paper's short pilots and with orthogonal ones."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from mmimo.channels import Fading, RayleighFading, ScatteringFading, TimeVaryingFading
from mmimo.core.paper import PAPER_ANTENNAS, PAPER_GAINS, PAPER_PILOTS, PAPER_SNR_DB
from mmimo.core.randomness import Stream, complex_normal, generator
from mmimo.design import design_pilots
from mmimo.estimation import make_estimator
from mmimo.frame import FrameFormat
from mmimo.link import detect
from mmimo.link.patterns import Pattern

METHODS = ("lmmse", "tracking", "spatial", "data_aided", "auto")
FRAME_SYMBOLS = 200
# Methods that use the data have no memory and are slow, so they get fewer frames.
FRAMES_WITH_DATA = 20


def built_in_channels(seed: int) -> dict[str, Fading]:
    """The speeds hold at 3.5 GHz, with a frame each millisecond."""
    setting = PAPER_GAINS, PAPER_ANTENNAS
    return {
        "new each frame": RayleighFading(*setting, seed=seed),
        "new, 10 degrees": ScatteringFading(*setting, seed=seed),
        "3 km/h": TimeVaryingFading(*setting, 0.0097, seed=seed),
        "30 km/h": TimeVaryingFading(*setting, 0.097, seed=seed),
    }


def compare(h: np.ndarray, methods: list[str], seed: int) -> Iterator[dict[str, Any]]:
    """One row for each method, over the later half of ``h``, which has the paper's gains.

    ``pays_below`` is the frame length under which the short pilots carry more, at the same change
    of channel from frame to frame. It is infinite if they always do.
    """
    for method in methods:
        short, long = (_measure(h, n, method, seed) for n in (PAPER_PILOTS, PAPER_GAINS.size))
        gained = long["rate"] - short["rate"]
        saved = PAPER_GAINS.size * long["rate"] - PAPER_PILOTS * short["rate"]
        yield {
            "estimator": method,
            "short": short,
            "orthogonal": long,
            "pays_below": saved / gained if gained > 0 else np.inf,
        }


def _measure(h: np.ndarray, n_pilots: int, method: str, seed: int) -> dict[str, float]:
    """Users send at the same power per symbol, so longer pilots have more energy."""
    noise_var = 10 ** (-PAPER_SNR_DB / 10)
    plan = design_pilots(PAPER_GAINS, n_pilots, noise_var, n_pilots / PAPER_PILOTS, hopping=True)
    frame = FrameFormat(n_pilots, FRAME_SYMBOLS - n_pilots)
    estimator = make_estimator(plan, h.shape[1], method)
    half, rng = len(h) // 2, generator(seed, Stream.COMPARE_NOISE)

    def received(frames: np.ndarray, sent: np.ndarray) -> np.ndarray:
        clean = h[frames] @ sent.astype(np.complex64)
        return clean + complex_normal(rng, clean.shape, noise_var)

    def pilots(frames: np.ndarray) -> np.ndarray:
        return received(frames, np.array([plan.pilots_at(f).conj().T for f in frames]))

    counted = np.arange(half, len(h))[: FRAMES_WITH_DATA if estimator.uses_data else None]
    if not estimator.uses_data:
        estimator.estimate(pilots(np.arange(half)))
    pattern = Pattern(frame, plan.n_users, "uplink", "qpsk", seed)
    symbols = pattern.symbols[counted % pattern.period]
    amplitudes = np.sqrt(plan.data_powers)[:, None]
    Y, data = pilots(counted), received(counted, symbols * amplitudes)
    start = time.process_time()
    estimate = estimator.estimate(Y, half, data)
    seconds = time.process_time() - start

    def score(samples: np.ndarray, first: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return pattern.score(first, detect(estimate.h, samples, plan, estimate.error_var).symbols)

    # An estimate that was fitted to the data would flatter their rate, so that is taken on others.
    others = pattern.symbols[(counted + 1) % pattern.period] * amplitudes
    wrong_bits, rates = score(data, half)[0], score(received(counted, others), half + 1)[2]
    rate = float(rates.mean(axis=0).sum())
    return {
        "wsmse": float((abs(estimate.h - h[counted]) ** 2 / plan.gains).mean()),
        "wsmse_reported": float((estimate.error_var / plan.gains).mean()),
        "bit_error_rate": float(wrong_bits.sum() / (2 * symbols.size)),
        "rate": rate,
        "spectral_efficiency": rate * pattern.share,
        "cpu_seconds": seconds / len(counted),
    }

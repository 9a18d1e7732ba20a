"""The uplink without GNU Radio: Y = H X^H + noise, the estimate, detection, and their errors."""

import time
from collections import defaultdict
from typing import Any

import numpy as np

from mmimo.channels import Fading
from mmimo.core.randomness import Stream, complex_normal, generator
from mmimo.estimation import Estimator
from mmimo.link import constellations, detect, patterns

BATCH_SAMPLES = 1 << 19


def received(h: np.ndarray, sent: Any, noise_var: float, rng: np.random.Generator) -> np.ndarray:
    """``sent``, (F, K, T), through ``h``, (F, M, K), plus noise: (F, M, T)."""
    clean = h @ np.asarray(sent, np.complex64)
    return clean + complex_normal(rng, clean.shape, noise_var)


def measure_uplink(
    estimator: Estimator,
    fading: Fading,
    counted: range,
    n_data: int,
    seed: int,
    detector: str | None = "mmse",
    constellation: str = "qpsk",
) -> dict[str, np.ndarray]:
    """Each user's means over the ``counted`` frames, (K,). ``rate`` is in bits per data symbol."""
    plan, alphabet = estimator.plan, constellations.points(constellation)
    n_bits = constellations.bits_per_symbol(constellation)
    noise, source = generator(seed, Stream.SWEEP_NOISE), generator(seed, Stream.SWEEP_DATA)
    unseen = generator(seed, Stream.COMPARE_NOISE)

    def send(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        sent = alphabet[rng.integers(len(alphabet), size=(len(h), plan.n_users, n_data))]
        amplitudes = np.sqrt(plan.data_powers).astype(np.float32)[:, None]
        return sent, received(h, amplitudes * sent, plan.noise_var, rng)

    def score(sent: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, ...]:
        symbols = detect(estimate.h, data, plan, estimate.error_var, str(detector)).symbols
        return patterns.score(symbols, sent, n_bits)

    # Whatever the estimator, the batches are the same, and so are the draws.
    width = plan.n_users + plan.n_pilots + n_data
    step = max(BATCH_SAMPLES // (max(fading.n_antennas, plan.n_users) * width), 1)
    sums: dict[str, Any] = defaultdict(float)
    for first in range(0, counted.stop, step):
        h = fading.draw(min(step, counted.stop - first))
        pilots = [plan.pilots_at(first + f).conj().T for f in range(len(h))]
        sent, data = send(source) if n_data and (estimator.uses_data or detector) else (h, None)
        Y, start = received(h, pilots, plan.noise_var, noise), time.process_time()
        estimate = estimator.estimate(Y, first, data)
        scores = {"cpu_seconds": np.full(len(h), (time.process_time() - start) / len(h))}
        scores["nmse"] = (abs(estimate.h - h) ** 2).mean(axis=1, dtype=float) / plan.gains
        scores["nmse_reported"] = estimate.error_var / plan.gains
        if detector and data is not None:
            wrong_bits, _, scores["rate"] = score(sent, data)
            scores["bit_error_rate"] = wrong_bits / (n_data * n_bits)
            if estimator.uses_data:  # an estimate that was fitted to the data flatters their rate
                scores["rate"] = score(*send(unseen))[2]
        for name, values in scores.items():
            sums[name] += values[max(counted.start - first, 0) :].sum(axis=0)
    return {name: total / len(counted) for name, total in sums.items()}

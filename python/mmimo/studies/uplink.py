"""The uplink without GNU Radio: Y = H X^H + noise, the estimate, detection, and their errors.

With OFDM it works on the subcarriers. Each symbol meets the channel of its own time, but echoes
beyond the prefix and leakage between subcarriers are left out. ``array_channel`` has those.
"""

import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from mmimo.channels.medium import Medium
from mmimo.core.randomness import Stream, complex_normal, generator
from mmimo.estimation import Estimate, Estimator
from mmimo.link import Detection, constellations, detect, patterns
from mmimo.link.downlink import stream_order
from mmimo.studies.traffic import Traffic

BATCH_SAMPLES = 1 << 19
# Of a longer OFDM frame, so many data symbols are simulated, spread evenly. They stand for all.
MAX_OFDM_DATA_SYMBOLS = 14


def with_noise(clean: np.ndarray, noise_var: float, rng: np.random.Generator) -> np.ndarray:
    return clean + complex_normal(rng, clean.shape, noise_var)


class UplinkTrial:
    """One estimator on one medium, whose frame format gives the number of data symbols.

    Args:
        detector: None to measure only the estimate.
        pilots_at: other pilots than the plan's, as ``PilotPlan.pilots_at``.
        traffic: packets to send in place of random symbols. It keeps their results.
    """

    def __init__(
        self,
        estimator: Estimator,
        medium: Medium,
        seed: int,
        detector: str | None = "mmse",
        constellation: str = "qpsk",
        pilots_at: Callable[[int], np.ndarray] | None = None,
        traffic: Traffic | None = None,
    ) -> None:
        self._traffic = traffic
        self._estimator, self._medium, self._plan = estimator, medium, estimator.plan
        self._detector, self._pilots_at = detector, pilots_at or estimator.plan.pilots_at
        self._alphabet = constellations.points(constellation)
        self._n_bits = constellations.bits_per_symbol(constellation)
        streams = Stream.SWEEP_NOISE, Stream.SWEEP_DATA, Stream.COMPARE_NOISE
        self._noise, self._source, self._unseen = (generator(seed, stream) for stream in streams)
        frame = medium.frame
        self._has_ofdm, count = frame.fft_size is not None, frame.n_uplink
        if self._has_ofdm and not estimator.uses_data and traffic is None:
            count = min(count, MAX_OFDM_DATA_SYMBOLS)
        self._data_symbols = frame.n_pilots + (2 * np.arange(count) + 1) * frame.n_uplink // (
            2 * count or 1
        )

    def measure(self, counted: range) -> dict[str, np.ndarray]:
        """Each user's means over the ``counted`` frames, (K,). The frames start from 0.

        They are ``nmse`` and ``nmse_reported``; with a detector ``bit_error_rate`` and ``rate``, in
        bits per data symbol; and for all users together the estimator's ``cpu_seconds``.
        """
        frame, (n_antennas, _, n_users) = self._medium.frame, self._medium.shape
        # Whatever the estimator, the batches are the same, and so are the draws.
        width = (n_users + frame.n_pilots + frame.n_uplink) * frame.n_carriers
        step = max(BATCH_SAMPLES // (max(n_antennas, n_users) * width), 1)
        sums: dict[str, Any] = defaultdict(float)
        self._medium.rewind()
        for first in range(0, counted.stop, step):
            count, skipped = min(step, counted.stop - first), max(counted.start - first, 0)
            # Without OFDM the data of skipped frames is drawn too, as saved sweeps expect.
            scored = skipped < count or not self._has_ofdm
            for name, values in self._run(first, count, scored).items():
                sums[name] += values[skipped:].sum(axis=0)
        return {name: total / len(counted) for name, total in sums.items()}

    def _run(self, first: int, count: int, scored: bool) -> dict[str, np.ndarray]:
        plan, terms = self._plan, self._medium.draw(count)
        h = self._medium.channel(terms)

        def receive(sent: np.ndarray, symbols: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            sent = np.broadcast_to(sent, (*h.shape[:2], *sent.shape[2:]))
            return with_noise(
                self._medium.pass_symbols(terms, h, sent, symbols), plan.noise_var, rng
            )

        def send_data(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
            shape = *h.shape[:2], plan.n_users, self._data_symbols.size
            if self._traffic is None:
                sent = self._alphabet[rng.integers(len(self._alphabet), size=shape)]
            else:
                sent = np.ascontiguousarray(self._traffic.symbols(first, count))
            amplitudes = np.sqrt(plan.data_powers).astype(np.float32)[:, None]
            return sent, receive(amplitudes * sent, self._data_symbols, rng)

        pilots = np.array([self._pilots_at(first + f) for f in range(count)], np.complex64)
        pilots = pilots.reshape(count, -1, *pilots.shape[-2:]).conj().swapaxes(2, 3)
        Y = receive(np.ascontiguousarray(pilots), np.arange(plan.n_pilots), self._noise)
        detects, uses_data = bool(scored and self._detector), self._estimator.uses_data
        sent = data = None
        if self._data_symbols.size and (detects or uses_data):
            sent, data = send_data(self._source)
        start = time.process_time()
        estimate = self._estimate(Y, first, data)
        scores = {"cpu_seconds": np.full(count, (time.process_time() - start) / count)}
        if scored:
            scores["nmse"] = (abs(estimate.h - h) ** 2).mean(axis=(1, 2), dtype=float) / plan.gains
            scores["nmse_reported"] = estimate.error_var.mean(axis=1, dtype=float) / plan.gains
        if detects and data is not None and self._traffic is not None:
            symbols, sinr = self._detect(estimate, data)
            self._traffic.receive(first, stream_order(symbols), sinr.swapaxes(1, 2))
        elif detects and sent is not None and data is not None:
            scores["bit_error_rate"], scores["rate"] = self._score(estimate, sent, data)
            if uses_data:  # an estimate that was fitted to the data flatters their rate
                scores["rate"] = self._score(estimate, *send_data(self._unseen))[1]
        return scores

    def _estimate(self, Y: np.ndarray, first: int, data: np.ndarray | None) -> Estimate:
        """With a subcarrier axis, also where the estimator is to see none."""
        if self._has_ofdm:
            return self._estimator.estimate(Y, first, data)
        h, error_var = self._estimator.estimate(
            Y[:, 0], first, None if data is None else data[:, 0]
        )
        return Estimate(h[:, None], error_var[:, None])

    def _detect(self, estimate: Estimate, data: np.ndarray) -> Detection:
        return detect(estimate.h, data, self._plan, estimate.error_var, str(self._detector))

    def _score(self, estimate: Estimate, sent: np.ndarray, data: np.ndarray) -> tuple[Any, Any]:
        """The bit error rate and the rate, (F, K)."""
        got, sent = stream_order(self._detect(estimate, data).symbols), stream_order(sent)
        wrong_bits, _, rate = patterns.score(got, sent, self._n_bits)
        return wrong_bits / (sent.shape[-1] * self._n_bits), rate

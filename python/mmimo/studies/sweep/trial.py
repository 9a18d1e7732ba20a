"""One run of one point: Y = H X^H + noise, the estimate, and its error."""

import functools
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from mmimo import __version__
from mmimo.channels import Fading, ReplayedChannel
from mmimo.channels.models import make_fading
from mmimo.core.checks import InputError
from mmimo.core.randomness import Stream, complex_normal, generator
from mmimo.design import design_pilots
from mmimo.estimation import make_estimator
from mmimo.link import constellations
from mmimo.link.detection import detect
from mmimo.plan import PilotPlan
from mmimo.studies.sweep.point import Outcome, Point, Task

BATCH_SAMPLES = 1 << 19
_SET_BITS = np.array([label.bit_count() for label in range(256)])


def run_on_worker(task: Task, recorded: np.ndarray | None) -> Outcome:
    if task.point.version != __version__:
        raise InputError(
            f"a worker has gr-mmimo {__version__}, and the sweep {task.point.version}; "
            "they must be the same"
        )
    _one_blas_thread()
    return run_trial(task, recorded)


@functools.cache
def _one_blas_thread() -> None:
    """For good, as tasks share the process. The number of threads would change the rounding."""
    import scipy.linalg  # noqa: F401  (it may bring a BLAS of its own)

    threadpool_limits(1)


def run_trial(task: Task, recorded: np.ndarray | None) -> Outcome:
    """``recorded`` is the array of a channel file.

    Channel, noise and data follow from the seed and the run's number alone. So the worker does not
    matter, and points that differ only in method, estimator or SNR see the same draws.
    """
    seed = np.random.SeedSequence([task.point.seed, task.run]).generate_state(1, np.uint64)[0]
    try:
        return _measure(task.point, _fading(task.point, recorded, int(seed)), int(seed))
    except InputError as error:
        raise InputError(f"at {task.point}: {error}") from None


@functools.lru_cache(maxsize=4)
def _plan(point: Point) -> PilotPlan:
    noise_var = float(np.mean(point.powers)) * 10 ** (-point.snr_db / 10)
    return design_pilots(
        point.gains, point.pilots, noise_var, point.powers, point.method, point.hopping, point.seed
    )


def _fading(point: Point, recorded: np.ndarray | None, seed: int) -> Fading:
    gains = np.array(point.gains)
    if recorded is not None:
        return ReplayedChannel(recorded[:, : point.antennas, : point.users], gains)
    options: dict[str, Any] = {"doppler": point.doppler, "spread_deg": point.spread_deg}
    return make_fading(point.channel, gains, point.antennas, seed=seed, **options)


def _measure(point: Point, fading: Fading, seed: int) -> Outcome:
    plan = _plan(point)
    options = {"array_shape": point.array_shape, "constellation": point.constellation}
    estimator = make_estimator(plan, point.antennas, point.estimator, **options)
    noise, source = generator(seed, Stream.SWEEP_NOISE), generator(seed, Stream.SWEEP_DATA)
    alphabet = constellations.points(point.constellation)
    amplitudes = np.sqrt(plan.data_powers).astype(np.float32)[:, None]
    # Whatever the estimator, the batches are the same, and so are the draws.
    width = point.users + point.pilots + point.uplink
    step = max(BATCH_SAMPLES // (max(point.antennas, point.users) * width), 1)
    errors, predicted, wrong_bits = np.zeros(point.users), np.zeros(point.users), 0
    for first in range(0, point.frames, step):
        h = fading.draw(min(step, point.frames - first))
        sent = np.array([plan.pilots_at(first + f).conj().T for f in range(len(h))], np.complex64)
        data = None
        if point.uplink and (estimator.uses_data or point.detector):
            labels = source.integers(len(alphabet), size=(len(h), point.users, point.uplink))
            data = _received(h, amplitudes * alphabet[labels], plan, source)
        estimate = estimator.estimate(_received(h, sent, plan, noise), first, data)
        kept = slice(max(point.skip - first, 0), None)
        errors += (abs(estimate.h - h) ** 2)[kept].mean(axis=1, dtype=float).sum(axis=0)
        predicted += estimate.error_var[kept].sum(axis=0, dtype=float)
        if point.detector and data is not None:
            symbols = detect(estimate.h, data, plan, estimate.error_var, point.detector).symbols
            decided = constellations.nearest_labels(point.constellation, symbols)
            wrong_bits += int(_SET_BITS[decided ^ labels][kept].sum())
    counted = point.frames - point.skip
    nmse, theory = errors / (counted * plan.gains), predicted / (counted * plan.gains)
    bits = (
        counted * point.users * point.uplink * constellations.bits_per_symbol(point.constellation)
    )
    rate = wrong_bits / bits if point.detector else None
    return Outcome(float(nmse.mean()), float(theory.mean()), plan.bound, float(nmse.max()), rate)


def _received(
    h: np.ndarray, sent: np.ndarray, plan: PilotPlan, rng: np.random.Generator
) -> np.ndarray:
    return h @ sent + complex_normal(rng, (*h.shape[:2], sent.shape[-1]), plan.noise_var)

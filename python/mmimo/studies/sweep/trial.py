"""One run of one point: Y = H X^H + noise, the estimate, and its error."""

import functools
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from mmimo import __version__
from mmimo.channels import Fading, ReplayedChannel
from mmimo.channels.models import make_fading
from mmimo.core.checks import InputError
from mmimo.design import design_pilots
from mmimo.estimation import make_estimator
from mmimo.plan import PilotPlan
from mmimo.studies.sweep.point import Outcome, Point, Task
from mmimo.studies.uplink import measure_uplink


def run_trial(task: Task, recorded: np.ndarray | None) -> Outcome:
    """``recorded`` is the array of a channel file.

    Channel, noise and data follow from the seed and the run's number alone. So the worker does not
    matter, and points that differ only in method, estimator or SNR see the same draws.
    """
    if task.point.version != __version__:
        raise InputError(
            f"a worker has gr-mmimo {__version__}, and the sweep {task.point.version}; "
            "they must be the same"
        )
    _one_blas_thread()
    point = task.point
    seed = int(np.random.SeedSequence([point.seed, task.run]).generate_state(1, np.uint64)[0])
    options = {"array_shape": point.array_shape, "constellation": point.constellation}
    setting = range(point.skip, point.frames), point.uplink, seed, point.detector
    try:
        plan, fading = _plan(point), _fading(point, recorded, seed)
        estimator = make_estimator(plan, point.antennas, point.estimator, **options)
        means = measure_uplink(estimator, fading, *setting, point.constellation)
    except InputError as error:
        raise InputError(f"at {point}: {error}") from None
    nmse, theory = means["nmse"], means["nmse_reported"]
    rate = float(means["bit_error_rate"].mean()) if point.detector else None
    return Outcome(float(nmse.mean()), float(theory.mean()), plan.bound, float(nmse.max()), rate)


@functools.cache
def _one_blas_thread() -> None:
    """For good, as tasks share the process. The number of threads would change the rounding."""
    import scipy.linalg  # noqa: F401  (it may bring a BLAS of its own)

    threadpool_limits(1)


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

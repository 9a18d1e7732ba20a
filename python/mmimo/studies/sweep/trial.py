"""One run of one point: Y = H X^H + noise, the estimate, and its error."""

import functools
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from mmimo import __version__
from mmimo.channels.medium import Medium
from mmimo.channels.models import make_medium
from mmimo.channels.replay import Replayed
from mmimo.core.checks import InputError
from mmimo.design import design_pilots
from mmimo.estimation import make_estimator
from mmimo.packets.schemes import BY_NAME
from mmimo.plan import PilotPlan
from mmimo.studies.link import design_options, frame_with
from mmimo.studies.sweep.point import Outcome, Point, Task
from mmimo.studies.traffic import Load, Traffic
from mmimo.studies.uplink import UplinkTrial


def run_trial(task: Task, recorded: Replayed | None) -> Outcome:
    """``recorded`` is the point's channel, if that is a file.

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
    constellation = BY_NAME[point.mcs].constellation if point.mcs else point.constellation
    options = {"array_shape": point.array_shape, "constellation": constellation}
    counted, traffic = range(point.skip, point.frames), None
    try:
        plan, medium = _plan(point), _medium(point, recorded, seed)
        estimator = make_estimator(plan, point.antennas, point.estimator, **options)
        if point.mcs:
            load = Load([point.mcs] * point.users, point.packet_bytes)
            traffic = Traffic(load, medium.frame, counted, seed)
        trial = UplinkTrial(estimator, medium, seed, point.detector, constellation, traffic=traffic)
        means = trial.measure(counted)
    except InputError as error:
        raise InputError(f"at {point}: {error}") from None
    nmse, theory = means["nmse"], means["nmse_reported"]
    errors = float(nmse.mean()), float(theory.mean()), plan.bound, float(nmse.max())
    if traffic is not None:
        packets = traffic.results()
        return Outcome(*errors, None, packets["packet_error_rate"], packets["goodput"])
    return Outcome(*errors, float(means["bit_error_rate"].mean()) if point.detector else None)


@functools.cache
def _one_blas_thread() -> None:
    """For good, as tasks share the process. The number of threads would change the rounding."""
    import scipy.linalg  # noqa: F401  (it may bring a BLAS of its own)

    threadpool_limits(1)


@functools.lru_cache(maxsize=4)
def _plan(point: Point) -> PilotPlan:
    noise_var = float(np.mean(point.powers)) * 10 ** (-point.snr_db / 10)
    options = design_options(point.ofdm, point.pilots, point.multipath)
    options |= {"method": point.method, "hopping": point.hopping, "seed": point.seed}
    return design_pilots(point.gains, point.pilots, noise_var, point.powers, **options)


def _medium(point: Point, recorded: Replayed | None, seed: int) -> Medium:
    gains, frame = np.array(point.gains), frame_with(point.ofdm, point.pilots, point.uplink)
    model = point.channel if recorded is None else recorded.part(point.antennas, gains)
    names = "doppler", "spread_deg", "delay_spread", "array_shape", "multipath", "ageing"
    options: dict[str, Any] = {name: getattr(point, name) for name in names}
    options["sample_rate"] = point.ofdm and point.ofdm.sample_rate
    return make_medium(model, frame, gains, point.antennas, seed=seed, **options)

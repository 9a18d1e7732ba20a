"""The rows that are function calls, each on one thread."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mmimo import reference
from mmimo.core.kernel import native
from mmimo.design import design_pilots
from mmimo.estimation import make_estimator
from mmimo.link import detect
from mmimo.studies.bench.baselines import detect_mmse
from mmimo.studies.bench.measuring import interleaved, require_same, row
from mmimo.studies.bench.scene import Scene

BATCH = 64
FMA_ROUNDS = 100_000


def measure_calls(seconds: float) -> Iterator[dict[str, Any]]:
    scene = Scene()
    Y, data = map(np.ascontiguousarray, np.split(scene.samples[:BATCH], [scene.frame.n_pilots], 2))
    yield _estimation(scene, Y, seconds)
    yield from _designs(scene, seconds)
    h, error_var = make_estimator(scene.plan, scene.n_antennas).estimate(Y)
    calls: list[Callable[[], Any]] = [
        lambda: detect(h, data, scene.plan, error_var).symbols,
        lambda: detect_mmse(h, data, scene.plan, error_var, solve=True),
        lambda: detect_mmse(h, data, scene.plan, error_var),
    ]
    for baseline in calls[1:]:
        require_same("detection", calls[0](), baseline(), 1e-4)
    ours, solving, inverting = (time / BATCH for time in interleaved(calls, seconds))
    yield row("MMSE detection of a frame", ours, solving)
    yield row("the same, against an explicit inverse", ours, inverting)


def _estimation(scene: Scene, Y: np.ndarray, seconds: float) -> dict[str, Any]:
    estimator = make_estimator(scene.plan, scene.n_antennas)
    combiners, rows = scene.plan.combiners.astype(np.complex64), Y.reshape(-1, Y.shape[-1])
    calls: list[Callable[[], Any]] = [
        lambda: estimator.estimate(Y).h,
        lambda: Y @ combiners,
        lambda: rows @ combiners,
        lambda: native.spin_fmas(FMA_ROUNDS),
    ]
    require_same("estimation", calls[0](), calls[1](), 1e-5)
    ours, batched, flat, spin = interleaved(calls, seconds)
    peak = native.spin_fmas(FMA_ROUNDS) / spin
    return row(
        "Y to H, a frame",
        ours / BATCH,
        min(batched, flat) / BATCH,
        peak_gflops=peak / 1e9,
        share_of_peak=8 * Y.size * scene.n_users / ours / peak,
    )


def _designs(scene: Scene, seconds: float) -> Iterator[dict[str, Any]]:
    plan = scene.plan
    request = plan.gains, plan.n_pilots, plan.noise_var
    # The paper's starts have equal eigenvalues, where any of many eigenvectors is right.
    start = design_pilots(*request, method="iterative", init="random", max_sweeps=0).pilots
    calls: list[Callable[[], Any]] = [
        lambda: design_pilots(*request, method="iterative", init=start, max_sweeps=2, tol=0.0),
        lambda: design_pilots(*request),
        lambda: reference.algorithm_one(start, plan.gains, plan.powers, plan.noise_var, 2, 0),
    ]
    iterated, optimal, literal = (call() for call in calls)
    reached = reference.wsmse(literal, plan.gains, plan.noise_var)
    require_same("Algorithm I", iterated.wsmse, reached, 1e-9)
    require_same("the optimal design", optimal.wsmse, reached, 1e-2)
    sweeps, direct, baseline = interleaved(calls, seconds)
    yield row("two sweeps of Algorithm I", sweeps, baseline)
    yield row("optimal design", direct, baseline)


def largest_design() -> float:
    """Seconds for the optimal pilots of 1024 users on 256 symbols."""
    gains = np.random.default_rng(0).uniform(0.01, 1, 1024)
    return interleaved([lambda: design_pilots(gains, 256, 0.1)], 0.01)[0]

"""Pilot power control: the least worst error, with each user's energy at most P_k.

It works on S = X G^(1/2) / sqrt(noise_var), the pilots as received, whose squared column norms are
the users' SNRs. A user's error is 1 / (1 + SINR).
"""

from collections.abc import Callable

import numpy as np

from mmimo.core.limits import MIN_LEVEL
from mmimo.design.descent import affordable_steps, descend
from mmimo.design.optimal import design_optimal
from mmimo.design.problem import Design, Problem
from mmimo.design.reuse import dft_columns

SHARPNESSES = (5.0, 30.0, 200.0)
STEPS = 120


def control_powers(
    problem: Problem, method: str, design: Callable[[Problem], Design]
) -> tuple[np.ndarray, np.ndarray]:
    """The pilots, (N, K), and their energies, (K,).

    ``optimal`` and ``constant_modulus`` shape the pilots for this aim too. The other methods keep
    the shapes that they design, and get the best powers for those.
    """
    limits = problem.energies / problem.noise_var
    if problem.n_users <= problem.n_pilots and method != "iterative":
        return design(problem).pilots, problem.powers  # orthogonal: no one harms another
    if method == "optimal":
        received = _shaped(limits, problem)
    else:
        even = np.maximum(problem.energies.min() / problem.gains, MIN_LEVEL)
        designs = [design(problem), design(problem._replace(powers=even))]
        starts = [_at(found.pilots, limits) for found in designs]
        if method == "constant_modulus":
            starts.append(_refined(_balanced(starts[1], limits), limits, flat=True))
        received = min(starts + [_balanced(start, limits) for start in starts], key=_worst)
    share = _snrs(received) / limits
    powers = np.where(share > 1 - 1e-12, 1.0, share) * problem.powers
    powers = np.maximum(powers, MIN_LEVEL)
    return problem._replace(powers=powers).at_full_power(received), powers


def _shaped(limits: np.ndarray, problem: Problem) -> np.ndarray:
    """A user who stays the worst even with a dimension alone gets one, which no design betters.

    The others share what is left: equally strong at first, then refined numerically.
    """
    n_pilots, order = problem.n_pilots, np.argsort(limits, kind="stable")
    snrs, steps = limits[order[:n_pilots]], np.arange(n_pilots)
    load = (limits.size - steps) / (n_pilots - steps)
    solo, shared = 1 / (1 + snrs), 1 - snrs / (load * snrs + 1)
    reachable = shared.copy()  # [j]: the worst error of all but the j weakest, in N - j dimensions
    for j in reversed(range(n_pilots - 1)):
        reachable[j] = min(shared[j], max(solo[j], reachable[j + 1]))
    alone = int(np.argmin(np.r_[solo[:-1] >= reachable[1:], False]))
    further = alone + int(np.argmax(shared[alone:] <= reachable[alone:]))
    rest, rank = limits[order[alone:]], n_pilots - alone

    starts = [_grouped(rest, rank, count, problem) for count in sorted({0, further - alone})]
    if rank > 1 and rest[-1] > rest[0]:
        noise = np.random.default_rng(problem.seed).standard_normal((rank, rest.size, 2)) @ [1, 1j]
        stirred = [_at(start + _at(noise, 0.01 * _snrs(start)), _snrs(start)) for start in starts]
        starts += [_refined(start, rest, flat=False) for start in stirred]
    received = np.zeros((n_pilots, limits.size), np.complex128)
    received[steps[:alone], order[:alone]] = np.sqrt(snrs[:alone])
    received[alone:, order[alone:]] = min((_balanced(s, rest) for s in starts), key=_worst)
    return dft_columns(n_pilots, n_pilots, n_pilots) @ received / np.sqrt(n_pilots)


def _grouped(limits: np.ndarray, rank: int, alone: int, problem: Problem) -> np.ndarray:
    """The first ``alone`` of the rising ``limits`` get a dimension each; the rest come in equal."""
    ones = np.ones(limits.size - alone)
    frame = design_optimal(problem._replace(gains=ones, powers=ones, n_pilots=rank - alone)).pilots
    received = np.zeros((rank, limits.size), np.complex128)
    received[:alone, :alone] = np.diag(np.sqrt(limits[:alone]))
    received[alone:, alone:] = frame * np.sqrt(limits[alone])
    return received


def _snrs(received: np.ndarray) -> np.ndarray:
    return (received.real**2 + received.imag**2).sum(axis=0)


def _at(pilots: np.ndarray, snrs: np.ndarray) -> np.ndarray:
    return pilots * np.sqrt(snrs / _snrs(pilots))


def _whitened(received: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A^-1 S, and 1 - nmse. Noise 120 dB below the signals is raised to that, so A inverts."""
    covariance = received @ received.conj().T
    covariance.flat[:: len(received) + 1] += max(1.0, 1e-12 * covariance.trace().real)
    solved = np.linalg.solve(covariance, received)
    return solved, np.clip((received.conj() * solved).real.sum(axis=0), 1e-300, 1 - 1e-15)


def _worst(received: np.ndarray) -> float:
    return -float(_whitened(received)[1].min())


def _balanced(received: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """The best powers for these shapes: in each group that interferes, all SINRs become equal."""
    from scipy.sparse.csgraph import connected_components

    unit = _at(received, np.ones(limits.size))
    n_groups, groups = connected_components(abs(unit.conj().T @ unit) > 1e-9, directed=False)
    snrs = _snrs(received)
    for _ in range(affordable_steps(len(unit), limits.size, 500)):
        known = _whitened(unit * np.sqrt(snrs))[1]
        wanted = snrs * np.sqrt((1 - known) / known)  # half steps, since whole ones can oscillate
        excess = np.zeros(n_groups)
        np.maximum.at(excess, groups, wanted / limits)
        snrs, before = wanted / excess[groups], snrs
        if abs(snrs / before - 1).max() < 1e-9:
            break
    return min(unit * np.sqrt(snrs), received, key=_worst)


def _refined(received: np.ndarray, limits: np.ndarray, *, flat: bool) -> np.ndarray:
    """Raises a soft minimum of log SINR over shapes and powers, more sharply each time."""
    size, unit = len(received), _at(received, np.ones(limits.size))
    shapes = np.angle(unit) if flat else np.vstack([unit.real, unit.imag])
    point = np.vstack([shapes, np.log(np.minimum(_snrs(received) / limits, 1)) / 2])
    low, high = np.full(point.shape, -np.inf), np.full(point.shape, np.inf)
    low[-1], high[-1] = point[-1] - 10, 0

    def unpack(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shape = np.exp(1j * point[:-1]) if flat else point[:size] + 1j * point[size:-1]
        scale = np.exp(point[-1]) * np.sqrt(limits / _snrs(shape))
        return shape * scale, scale

    def softly_worst(point: np.ndarray) -> tuple[float, np.ndarray]:
        signals, scale = unpack(point)
        solved, known = _whitened(signals)
        badness = np.log1p(-known) - np.log(known)
        weights = np.exp(sharpness * (badness - badness.max()))
        pull = solved * (weights / weights.sum() / (known * (1 - known)))
        slope = 2 * ((pull @ solved.conj().T) @ signals - pull)
        turned = signals.conj() * slope
        radial = turned.real.sum(axis=0)
        sideways = (slope - signals * (radial / _snrs(signals))) * scale
        parts = [turned.imag] if flat else [sideways.real, sideways.imag]
        return badness.max() + np.log(weights.sum()) / sharpness, np.vstack([*parts, radial])

    steps = affordable_steps(size, limits.size, STEPS)
    for sharpness in SHARPNESSES:  # noqa: B007
        point = descend(softly_worst, point, steps, bounds=(low, high))
    return unpack(point)[0]

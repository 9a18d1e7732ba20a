"""How many pilot symbols does an error need?"""

import bisect
import dataclasses
import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmimo.core import checks
from mmimo.core.bound import wsmse_bound
from mmimo.core.checks import InputError
from mmimo.core.limits import MAX_PILOTS
from mmimo.design.designer import design_pilots


def pilots_needed(
    gains: ArrayLike, target: float, noise_var: float, powers: ArrayLike = 1.0, **options: Any
) -> int:
    """The least N whose design has a WSMSE of at most ``target``.

    ``options`` go to ``design_pilots``. With ``power_control`` the target is for the worst user.
    ``powers`` is energy over all N symbols, so nothing is gained beyond N = K.
    """
    target = checks.number("target", target, 0, 1)
    if getattr(options.get("frame"), "fft_size", None) is not None:
        return _wideband_pilots_needed(gains, target, noise_var, powers, options)
    users = design_pilots(gains, 1, noise_var, powers, active=options.get("active"))
    energies = (users.gains * users.powers)[users.active]
    if not energies.size:
        return 1
    options["hopping"] = False  # it costs time and changes no error
    worst = options.get("power_control", False)

    @functools.cache
    def error(n_pilots: int) -> float:
        plan = design_pilots(gains, n_pilots, noise_var, powers, **options)
        return float(plan.nmse[plan.active].max()) if worst else plan.wsmse

    choices = range(1, min(energies.size, MAX_PILOTS) + 1)
    goal = target * (1 + 1e-12)
    skipped = bisect.bisect_left(
        choices, True, key=lambda n: wsmse_bound(energies, n, users.noise_var) <= goal
    )
    choices = choices[min(skipped, len(choices) - 1) :]
    if options.get("method") == "reuse" and not worst:
        # One more symbol can put two strong users on one pilot, so bisection would miss the least.
        reaching = (n for n in choices if _reuse_wsmse(energies, n, users.noise_var) <= goal)
        choices = range(next(reaching, choices[-1]), choices.stop)
    if error(choices[0]) <= goal:
        return choices[0]
    if error(choices[-1]) > goal:
        raise _unreachable(target, choices[-1], error(choices[-1]), options)
    return choices[bisect.bisect_left(choices, True, key=lambda n: error(n) <= goal)]


def _wideband_pilots_needed(
    gains: ArrayLike, target: float, noise_var: float, powers: ArrayLike, options: dict[str, Any]
) -> int:
    """The frame's own number of pilot symbols does not count."""

    @functools.cache
    def error(n_pilots: int) -> float:
        frame = dataclasses.replace(options["frame"], n_pilots=n_pilots)
        plan = design_pilots(gains, n_pilots, noise_var, powers, **{**options, "frame": frame})
        return plan.wsmse if plan.power_limits is None else plan.nmse[plan.active].max(initial=0)

    choices = range(1, min(np.size(gains), MAX_PILOTS) + 1)
    if error(1) <= target:
        return 1
    if error(choices[-1]) > target:
        raise _unreachable(target, choices[-1], error(choices[-1]), options)
    return choices[bisect.bisect_left(choices, True, key=lambda n: error(n) <= target)]


def _unreachable(target: float, n_pilots: int, error: float, options: dict[str, Any]) -> InputError:
    whose = " for the worst user" if options.get("power_control") else ""
    return InputError(
        f"no number of pilot symbols reaches an error of {target:g}: N = {n_pilots} leaves "
        f"{error:.6g}{whose}; raise the SNR"
    )


def _reuse_wsmse(energies: np.ndarray, n_pilots: int, noise_var: float) -> float:
    levels = np.bincount(np.arange(energies.size) % n_pilots, energies)
    unresolved = np.sum(noise_var / (levels + noise_var))
    return float((energies.size - levels.size + unresolved) / energies.size)

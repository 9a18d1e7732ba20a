"""How many pilot symbols does an error need?"""

import bisect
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
        raise InputError(
            f"no number of pilot symbols reaches an error of {target:g}: N = {choices[-1]} leaves "
            f"{error(choices[-1]):.6g}{' for the worst user' if worst else ''}; raise the SNR"
        )
    return choices[bisect.bisect_left(choices, True, key=lambda n: error(n) <= goal)]


def _reuse_wsmse(energies: np.ndarray, n_pilots: int, noise_var: float) -> float:
    levels = np.bincount(np.arange(energies.size) % n_pilots, energies)
    unresolved = np.sum(noise_var / (levels + noise_var))
    return float((energies.size - levels.size + unresolved) / energies.size)
